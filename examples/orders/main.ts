// Runs the parts that its arguments name, or all of them.
import { connect, type Agent } from 'entente';
import { COURIERS, startCoordinator, startCourier, startLedger, startPacker } from './agents.js';
import { startScale } from './scale.js';

type Running = Pick<Agent, 'drain'>;

const PARTS: Record<string, () => Promise<Running>[]> = {
  scale: () => [runScale()],
  ledger: () => [startLedger(connect)],
  couriers: () => COURIERS.map((courier) => startCourier(connect, courier)),
  packer: () => [startPacker(connect, Number(process.env.PACKING_MS ?? 5000))],
  coordinator: () => [startCoordinator(connect)],
};

async function runScale(): Promise<Running> {
  const socket = await startScale(Number(process.env.ENTENTE_KQML_PORT ?? 6200));
  return { drain: () => new Promise((resolve) => socket.end(resolve)) };
}

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
if (!names.every((name) => Object.hasOwn(PARTS, name))) {
  console.error(`usage: main.ts [${Object.keys(PARTS).join('|')}]...`);
  process.exit(2);
}

const running: Running[] = [];
for (const name of names) running.push(...(await Promise.all(PARTS[name]!())));
// Handlers that are running finish, and other mail waits for the next process.
process.once('SIGTERM', () => void Promise.all(running.map((part) => part.drain())));
console.log(`ready: ${names.join(', ')}`);

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { fileURLToPath } from 'node:url';
import type { Agent, ConnectOptions, Task, TaskUpdate } from 'entente';
import { startPlatform, type TestPlatform } from 'entente/testing';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { COURIERS, startCoordinator, startCourier, startLedger, startPacker } from './agents.js';
import type { Order, Shipment, Takings } from './messages.js';
import { startScale } from './scale.js';

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;

let platform: TestPlatform;
let scale: Socket;
let ledger: Agent;
let coordinator: Agent;
let shop: Agent;

const connect = (options: ConnectOptions) => platform.connect(options);

beforeAll(async () => {
  platform = await startPlatform();
  scale = await startScale(platform.kqmlPort);
  ledger = await startLedger(connect);
  coordinator = await startCoordinator(connect);
  for (const courier of COURIERS) await startCourier(connect, courier);
  // The pool's mailbox stays. A test that wants its order packed hires a packer.
  await (await startPacker(connect)).close();
  shop = await connect({ name: 'shop' });
});

afterAll(async () => {
  scale.destroy();
  await platform.stop();
});

async function hirePacker() {
  const packer = await startPacker(connect, 0);
  onTestFinished(() => packer.close());
}

function place(id: string, item: string, price: number) {
  const order: Order = { id, item, price, to: 'Leeds' };
  return shop.tasks.start<Shipment>({ receiver: 'orders', content: order }, { key: id });
}

async function until(task: Task, wanted: TaskUpdate['kind']) {
  for await (const { kind } of task.updates()) if (kind === wanted) return;
  throw new Error(`the task ended as ${task.state}`);
}

/** The payments that the ledger was asked for, oldest first. */
async function payments({ id }: Task) {
  const amounts: number[] = [];
  for await (const task of ledger.tasks.list({ parentId: id }))
    for await (const { kind, message } of task.updates())
      if (kind === 'submitted') amounts.unshift((message?.content as { amount: number }).amount);
  return amounts;
}

it('ships by the cheapest courier and charges once, though its coordinator is replaced', async () => {
  const task = await place('order-1', 'kettle', 30);
  await until(task, 'progress');

  await coordinator.close({ graceMs: 0 });
  coordinator = await startCoordinator(connect);
  await hirePacker();

  const again = await place('order-1', 'kettle', 30);
  expect((await again.result()).content).toEqual({ courier: 'bicycle', postage: 2 });
  expect(again.id).toBe(task.id);
  expect(await payments(task)).toEqual([30]);
});

it('waits two days for an approval', async () => {
  await hirePacker();
  const task = await place('order-2', 'sofa', 900);
  await until(task, 'question');

  await platform.advance(2 * DAY_MS);
  await task.answer('yes');

  expect((await task.result()).content).toEqual({ courier: 'van', postage: 120 });
});

it('gives up after three, and charges nothing', async () => {
  const task = await place('order-3', 'sofa', 900);
  await until(task, 'question');

  await platform.advance(3 * DAY_MS);

  await expect(task.result()).rejects.toThrow('approve');
  expect(await payments(task)).toEqual([]);
});

it('refunds an order that no courier will take', async () => {
  await hirePacker();
  const task = await place('order-4', 'piano', 400);

  await expect(task.result()).rejects.toThrow('no courier will take the parcel');
  expect(await payments(task)).toEqual([400, -400]);
});

it('refunds an order that is cancelled before it is packed', async () => {
  const task = await place('order-5', 'kettle', 30);
  await until(task, 'progress');

  await task.cancel();

  await expect.poll(() => payments(task)).toEqual([30, -30]);
});

it('rejects an item that the scale does not know', async () => {
  const task = await place('order-6', 'unicorn', 1);

  await expect(task.result()).rejects.toThrow('there is no such item');
});

it("reports each day's takings in the night", async () => {
  const reports: Takings[] = [];
  const accountant = await connect({ name: 'accountant' });
  accountant.on<Takings>('tell', ({ content }) => void reports.push(content));
  await accountant.subscribe('(tell &key :ontology takings)');
  await accountant.start();
  await hirePacker();
  const untilNextNoon = () => 36 * HOUR_MS - (platform.now().getTime() % DAY_MS);
  await platform.advance(untilNextNoon());
  const day = platform.now().toISOString().slice(0, 10);
  await (await place('order-7', 'kettle', 30)).result();
  await (await place('order-8', 'sofa', 400)).result();

  await platform.advance(untilNextNoon());

  await expect.poll(() => reports).toContainEqual({ day, total: 430 });
});

it('finishes the parcel in hand on SIGTERM, and then exits', async () => {
  const main = fileURLToPath(new URL('main.ts', import.meta.url));
  const env = { ENTENTE_SERVER: platform.server, PACKING_MS: '1000' };
  const packer = spawn(process.execPath, ['--import=tsx', main, 'packer'], { env });
  onTestFinished(() => void packer.kill('SIGKILL'));
  const exited = once(packer, 'exit');
  await once(packer.stdout, 'data');
  const task = await shop.tasks.start({ receiver: 'packer', content: { item: 'sofa' } });
  await until(task, 'progress');

  packer.kill('SIGTERM');

  expect((await task.result()).text).toBe('packed');
  expect(await exited).toEqual([0, null]);
});

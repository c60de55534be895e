import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect as dial, type Socket } from 'node:net';
import { openConnection } from '@entente/client';
import {
  createEnvelope,
  messageOf,
  pages,
  sendOptions,
  textValue,
  valueText,
  type ReadMode,
  type Transport,
} from '@entente/contracts';
import { Deployment } from '../support/deployment.js';
import { connect } from './built-sdk.js';
import { residentMegabytes } from './platform.js';
import { inTime, median, report } from './report.js';

const MIB = 2 ** 20;
/** What Node gives itself under the chart's limit of 1 GiB. */
const HEAP_CAP = '--max-old-space-size=512';
const CAP_MB = 700;
const CASE_TIMEOUT_MS = 180_000;
const LARGE = 15 * MIB;
const GROUP = 'crowd';

type Case = (transport: Transport, deployment: Deployment) => Promise<void>;

const CASES: Record<string, Case> = {
  '4 of 1 MiB wait for 200 agents': (transport) => backlog(transport, 200, 4, MIB),
  '3,000 of 20 bytes wait for 500 agents': (transport) => backlog(transport, 500, 3000, 20),
  '15 MiB to 100 running agents': runningAgents,
  '15 MiB waits for 60 pools': (transport) => backlog(transport, 60, 1, LARGE, 'READ_MODE_SHARED'),
  '15 MiB to 60 TRIPS modules': tripsModules,
  '15 MiB to 12 TRIPS modules that have stopped': stoppedModules,
  '20 agents each send two of 15 MiB': largeSenders,
  '15 MiB is peeked at, and dies, in 60 inboxes': peeksAndDeaths,
  'a broadcast of 1 MiB to 300 agents': broadcast,
  'subscriptions of 4,000 words, to their limit': longSubscriptions,
  'a :sender pattern among 20,000 groups': manyGroups,
};

/** Many readers or senders at once, each within the limits. Each case has a platform of its own. */
export async function memory(): Promise<void> {
  const failures: string[] = [];
  for (const [name, run] of Object.entries(CASES)) {
    const deployment = await Deployment.create({ shape: 'single' });
    const [process] = deployment.transports;
    process!.command.splice(1, 0, HEAP_CAP);
    await deployment.start();
    const { transport, close } = openConnection(deployment.server);
    try {
      const startedMs = performance.now();
      await inTime(CASE_TIMEOUT_MS, run(transport, deployment));
      const seconds = Math.round((performance.now() - startedMs) / 1000);
      const peak = residentMegabytes(process!, 'peak');
      report(name, `MB at most, in ${seconds} s`, [peak]);
      if (peak > CAP_MB) throw new Error(`that is over ${CAP_MB} MB`);
    } catch (error) {
      failures.push(`${name}: ${messageOf(error)}`);
    } finally {
      close();
      await deployment.remove();
    }
  }
  if (failures.length > 0) throw new Error(failures.join('\n'));
}

function namesOf(count: number): string[] {
  return Array.from({ length: count }, (_, n) => `agent-${n}`);
}

async function crowd(transport: Transport, count: number): Promise<string[]> {
  const names = namesOf(count);
  await Promise.all(names.map((name) => transport.registerAgent({ name })));
  await Promise.all(names.map((agent) => transport.joinGroups({ agent, groups: [GROUP] })));
  return names;
}

function letter(receiver: string, bytes: number): ReturnType<typeof createEnvelope> {
  return createEnvelope({ performative: 'tell', receiver, content: textValue('x'.repeat(bytes)) });
}

/** Fails unless each message comes whole and in order. */
async function read(
  transport: Transport,
  agent: string,
  count: number,
  bytes: number,
  mode: ReadMode = 'READ_MODE_TAKE_OVER',
): Promise<void> {
  let [inboxId, received] = [0, 0];
  const request = { agent, mode, maxMessages: 4096 };
  for await (const { opened, deliveries } of transport.receiveMessages(request)) {
    inboxId = opened?.inboxId ?? inboxId;
    for (const { position, message } of deliveries)
      if (position !== ++received || valueText(message!.envelope!.content).length !== bytes)
        throw new Error(`message ${received} for ${agent} is wrong`);
    const positions = deliveries.map(({ position }) => position);
    await transport.settleMessages({
      settlements: [{ inboxId, positions, outcome: 'OUTCOME_ACKNOWLEDGE', reason: '' }],
    });
    if (received === count) return;
  }
  throw new Error(`the stream of ${agent} ended early`);
}

async function backlog(
  transport: Transport,
  agents: number,
  count: number,
  bytes: number,
  mode?: ReadMode,
): Promise<void> {
  const names = await crowd(transport, agents);
  for (let sent = 0; sent < count; sent += 100)
    await Promise.all(
      Array.from({ length: Math.min(100, count - sent) }, () =>
        transport.sendMessage({ envelope: letter(GROUP, bytes) }),
      ),
    );
  await Promise.all(names.map((agent) => read(transport, agent, count, bytes, mode)));
}

async function runningAgents(transport: Transport): Promise<void> {
  const names = await crowd(transport, 100);
  const reading = Promise.all(names.map((agent) => read(transport, agent, 1, LARGE)));
  while (!(await transport.listAgents({ names })).agents.every(({ connected }) => connected));
  await Promise.all([transport.sendMessage({ envelope: letter(GROUP, LARGE) }), reading]);
}

function groupedModules(deployment: Deployment, count: number): Promise<Socket[]> {
  return Promise.all(
    namesOf(count).map(async (name) => {
      const socket = dial({ host: '127.0.0.1', port: deployment.kqmlPort() }).on('error', () => {});
      socket.write(`(register :name ${name} :group ${GROUP})(tell :receiver ${name})`);
      await once(socket, 'data');
      return socket.pause();
    }),
  );
}

/** They fill the budget. Small mail must pass at once, and large mail in the end. */
async function stoppedModules(transport: Transport, deployment: Deployment): Promise<void> {
  const sockets = await groupedModules(deployment, 12);
  try {
    await transport.sendMessage({ envelope: letter(GROUP, LARGE) });
    for (const [name, bytes, withinMs] of [
      ['small', 20, 2000],
      ['large', LARGE, 60_000],
    ] as const) {
      await transport.registerAgent({ name });
      await transport.sendMessage({ envelope: letter(name, bytes) });
      await inTime(withinMs, read(transport, name, 1, bytes));
    }
  } finally {
    for (const socket of sockets) socket.destroy();
  }
}

async function tripsModules(transport: Transport, deployment: Deployment): Promise<void> {
  const sockets = await groupedModules(deployment, 60);
  const reading = sockets.map(async (socket) => {
    let bytes = 0;
    for await (const chunk of socket) if ((bytes += (chunk as Buffer).length) > LARGE) return;
    throw new Error('a module was cut off');
  });
  await Promise.all([transport.sendMessage({ envelope: letter(GROUP, LARGE) }), ...reading]);
}

async function largeSenders(transport: Transport, { server }: Deployment): Promise<void> {
  await transport.registerAgent({ name: 'sink' });
  const senders = await Promise.all(namesOf(20).map((name) => connect({ server, name })));
  const message = { receiver: 'sink', content: 'x'.repeat(LARGE) };
  try {
    await Promise.all(senders.flatMap((sender) => [sender.send(message), sender.send(message)]));
    await read(transport, 'sink', 40, LARGE);
  } finally {
    await Promise.all(senders.map((sender) => sender.close()));
  }
}

async function peeksAndDeaths(transport: Transport, deployment: Deployment): Promise<void> {
  const names = await crowd(transport, 60);
  await transport.sendMessage({ envelope: letter(GROUP, LARGE) });
  const forEach = async (count: (agent: string) => Promise<number>): Promise<void> => {
    if ((await Promise.all(names.map(count))).some((found) => found !== 1))
      throw new Error('an agent did not have its one message');
  };
  await forEach(async (agent) => (await transport.peekInbox({ agent })).deliveries.length);
  await writesUnder(20, deployment, () =>
    forEach(async (name) => (await transport.unregisterAgent({ name })).deadLetters),
  );
  await forEach(async (agent) => (await transport.listDeadLetters({ agent })).deadLetters.length);
}

async function broadcast(transport: Transport, deployment: Deployment): Promise<void> {
  const names = await crowd(transport, 300);
  await writesUnder(10, deployment, () =>
    transport.sendMessage({ envelope: letter('', MIB), options: sendOptions({ broadcast: true }) }),
  );
  await Promise.all(names.map((agent) => read(transport, agent, 1, MIB)));
}

/** Linux only. */
async function writesUnder(
  megabytes: number,
  { transports }: Deployment,
  work: () => Promise<unknown>,
): Promise<void> {
  const written = (): number =>
    Number(/wchar: (\d+)/.exec(readFileSync(`/proc/${transports[0]!.pid}/io`, 'utf8'))![1]) / 1e6;
  const before = written();
  await work();
  report('written, in the next case', 'MB', [written() - before]);
  if (written() - before > megabytes) throw new Error(`it wrote over ${megabytes} MB`);
}

async function longSubscriptions(transport: Transport): Promise<void> {
  await transport.registerAgent({ name: 'wordy' });
  const words = Array.from({ length: 4000 }, (_, n) => `w${(n % 1296).toString(36)}`).join(' ');
  const options = { id: '', ownCopy: false, allTraffic: false, partition: 0, partitionCount: 0 };
  for (let count = 0; ; count++) {
    const subscriptions = [{ ...options, pattern: `(tell &key :content (n${count} ${words}))` }];
    const refusal = await transport
      .subscribe({ agent: 'wordy', subscriptions })
      .then(() => '', messageOf);
    if (refusal.includes('--max-subscriptions-size'))
      return report('taken, in the next case', 'subscriptions', [count]);
    if (refusal) throw new Error(refusal);
  }
}

async function manyGroups(transport: Transport, { server }: Deployment): Promise<void> {
  const [asker, oracle] = [await connect({ server }), await connect({ server, name: 'oracle' })];
  async function askMs(): Promise<number> {
    const times: number[] = [];
    while (times.length < 100) {
      const startedMs = performance.now();
      await asker.ask({ receiver: 'oracle' });
      times.push(performance.now() - startedMs);
    }
    return median(times);
  }
  try {
    await asker.join('friends');
    await oracle
      .on('(request &key :sender friends)', () => 'yes')
      .on('request', () => 'no')
      .start();
    const aloneMs = await askMs();
    const names = await crowd(transport, 40);
    for (const agent of names)
      await transport.joinGroups({ agent, groups: namesOf(500).map((name) => `${agent}-${name}`) });
    const crowdedMs = await askMs();
    report('an ask with the groups / without, in the next case', 'x', [crowdedMs / aloneMs]);
    if (crowdedMs > 3 * aloneMs) throw new Error('the groups slow an ask');
    for (const name of names) await transport.unregisterAgent({ name });
    for await (const { groups } of pages((pageToken) => transport.listGroups({ pageToken })))
      if (groups.some(({ name }) => name !== 'friends')) throw new Error('a deserted group stayed');
  } finally {
    await Promise.all([asker.close(), oracle.close()]);
  }
}

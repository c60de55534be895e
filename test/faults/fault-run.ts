import { openConnection } from '@entente/client';
import {
  finishesWithin,
  pages,
  pause,
  retrying,
  valueText,
  type Transport,
} from '@entente/contracts';
import type { Description } from '@entente/contracts';
import { Deployment } from '../support/deployment.js';
import { Postgres } from '../support/postgres.js';
import { TcpRelay } from '../support/tcp-relay.js';
import {
  collectDebts,
  DEFAULT_DEADLINE_MS,
  runUpDebts,
  setUpDebts,
  watchOutcomes,
} from './debts.js';
import { emptyHistory, type History } from './history.js';
import { faultsFor } from './nemesis.js';
import { collectDenials, protectAgents, PROTECTED, signAndRotate } from './protection.js';
import { Random } from './random.js';
import { RecordingReader } from './readers.js';
import { RECEIVERS, sendAsLegacy, sendInBatches, sendWithKeys, type Scene } from './senders.js';
import { changeEntry, watchUntil } from './watchers.js';

const DRAIN_TIMEOUT_MS = 90_000;
const LAST_ENTRY = 'the-end';
/** The run crashes readers whatever they hold, which must not be taken for a message's fault. */
const SETTINGS = {
  maxAttempts: 1000,
  commitmentHistorySize: '1GiB',
  commitmentTimeout: `${DEFAULT_DEADLINE_MS}ms`,
};

export interface FaultRunOptions {
  shape: 'single' | 'cluster';
  seed: number;
  /** Every kind comes once before any comes again. */
  faults: number;
  onFault?: (name: string, history: History) => void;
}

/** Runs senders and readers through a series of faults, then lets the platform deliver the rest. */
export async function runWithFaults(
  options: FaultRunOptions,
): Promise<{ history: History; logs: string }> {
  const postgres = options.shape === 'cluster' ? await Postgres.create() : undefined;
  const cleanUps: (() => unknown)[] = [() => postgres?.remove()];
  try {
    const deployment = await Deployment.create({
      shape: options.shape,
      serverUrl: postgres?.url,
      settings: SETTINGS,
      directory: true,
      commitment: true,
      proxy: true,
    });
    cleanUps.unshift(() => (postgres ? deployment.crash() : deployment.remove()));
    await deployment.start();
    return {
      history: await play(options, deployment, postgres, cleanUps),
      logs: deployment.stderr(),
    };
  } finally {
    for (const cleanUp of cleanUps) await cleanUp();
  }
}

async function play(
  { seed, faults, onFault }: FaultRunOptions,
  deployment: Deployment,
  postgres: Postgres | undefined,
  cleanUps: (() => unknown)[],
): Promise<History> {
  const relays = await Promise.all(
    deployment.transports.map(({ settings }) => TcpRelay.to(Number(settings.grpcPort))),
  );
  const server = relays.map(({ port }) => `127.0.0.1:${port}`).join(',');
  const connection = openConnection(server);
  const { transport, directory, close } = connection;
  const history = { ...emptyHistory(), sharedInboxes: ['pool'], protectedInboxes: PROTECTED };
  const finishing = new AbortController();
  const leaving = new AbortController();
  let ticks = 0;
  const scene: Scene = { history, tick: () => ++ticks, finishing: finishing.signal };
  const readers = ['ada', 'bob', 'pool', 'pool', 'pool'].map(
    (inbox) => new RecordingReader(scene, server, inbox, inbox === 'pool'),
  );
  cleanUps.unshift(
    () => finishing.abort(),
    () => leaving.abort(),
    () => readers.forEach((reader) => reader.stop()),
    close,
    () => relays.forEach((relay) => relay.close()),
  );

  await setUpRoutes(transport);
  await protectAgents(connection);
  await setUpDebts(connection);
  const judging = watchOutcomes(history, connection, leaving.signal);
  judging.catch(() => {});
  for (const reader of readers) reader.restart();
  const watching = Promise.all(
    [1, 2].map(() => watchUntil(scene, directory, LAST_ENTRY, leaving.signal)),
  );
  // It is awaited once the faults are over.
  watching.catch(() => {});
  const sending = Promise.all([
    ...['first', 'second'].map((name) => changeEntry(scene, directory, `${name}-entry`)),
    ...['first', 'second'].map((name) =>
      sendInBatches(scene, transport, new Random(seed, name), name),
    ),
    sendWithKeys(scene, transport, new Random(seed, 'keyed'), 'keyed'),
    signAndRotate(scene, server, new Random(seed, 'proxy')),
    runUpDebts(scene, connection, new Random(seed, 'debts')),
    sendAsLegacy(
      scene,
      deployment.gateways.map((_, nth) => deployment.kqmlPort(nth)),
      new Random(seed, 'legacy'),
    ),
  ]);

  const random = new Random(seed, 'nemesis');
  const kinds = Object.entries(faultsFor({ deployment, relays, readers, postgres }, random));
  const round: typeof kinds = [];
  for (let count = 0; count < faults; count++) {
    if (round.length === 0) round.push(...kinds);
    const [name, inflict] = round.splice(random.between(0, round.length - 1), 1)[0]!;
    await trafficFlows(history, `before fault ${count + 1} (${name})`);
    await pause(random.between(0, 400));
    onFault?.(name, history);
    const fromMs = Date.now();
    await inflict();
    history.faults.push({ fromMs, untilMs: Date.now() });
    const fallen = deployment.replicas.find(({ isRunning }) => !isRunning);
    if (fallen)
      throw new Error(
        `a process ended by itself, with ${fallen.ending}: ${fallen.stderr.slice(-2000)}`,
      );
  }

  finishing.abort();
  if (!(await finishesWithin(DRAIN_TIMEOUT_MS, sending)))
    throw new Error('the senders never got their answers');
  await sending;
  const description = { name: LAST_ENTRY } as Description;
  await retrying(AbortSignal.timeout(DRAIN_TIMEOUT_MS), () =>
    directory.registerDescription({ description }),
  );
  if (!(await finishesWithin(DRAIN_TIMEOUT_MS, watching)))
    throw new Error('the watchers never caught up');
  await watching;
  // A gateway that stops first hands over what it has read, so nothing arrives after the drain.
  for (const gateway of deployment.gateways) await gateway.end('SIGTERM');
  await deployment.start();
  await collectDebts(history, connection);
  leaving.abort();
  await judging;
  await drain(transport, history);
  await collectDenials(history, connection);
  const failure = readers.find((reader) => reader.failure)?.failure;
  if (failure) throw failure;
  return history;
}

async function setUpRoutes(transport: Transport): Promise<void> {
  for (const agent of RECEIVERS.team!) {
    await transport.registerAgent({ name: agent });
    await transport.joinGroups({ agent, groups: ['team'] });
  }
  const everything = {
    pattern: '(tell . *)',
    id: '',
    ownCopy: false,
    allTraffic: false,
    partition: 0,
    partitionCount: 0,
  };
  for (const agent of RECEIVERS['']!)
    await transport.subscribe({ agent, subscriptions: [everything] });
}

/** A fault that hits an idle platform proves nothing, and neither does one that it never recovers from. */
async function trafficFlows({ deliveries }: History, when: string): Promise<void> {
  const before = deliveries.length;
  for (
    const deadlineMs = Date.now() + DRAIN_TIMEOUT_MS;
    deliveries.length === before;
    await pause(10)
  ) {
    if (Date.now() > deadlineMs) throw new Error(`delivery had stopped ${when}`);
  }
}

async function drain(transport: Transport, history: History): Promise<void> {
  const deadline = AbortSignal.timeout(DRAIN_TIMEOUT_MS);
  for (;;) {
    const { inboxes } = await retrying(deadline, () => transport.listInboxes({}));
    const stuck = inboxes.filter(({ waiting }) => waiting > 0);
    if (stuck.length === 0) break;
    if (deadline.aborted) throw new Error(`mail is stuck: ${JSON.stringify(stuck)}`);
    await pause(100);
  }
  const listed = pages((pageToken) =>
    retrying(deadline, () => transport.listDeadLetters({ pageToken, pageSize: 1000 })),
  );
  for await (const page of listed) {
    for (const { agent, message, reason } of page.deadLetters)
      history.deadLetters.push({
        inbox: agent,
        messageId: message!.id,
        isDenied: reason === 'DEAD_LETTER_REASON_DENIED',
        key: valueText(message!.envelope!.content).split(' ', 1)[0]!,
      });
  }
}

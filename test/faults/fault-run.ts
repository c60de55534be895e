import { openConnection, type Clients, type Connection } from '@entente/client';
import { Keyring, LOGIN, Signer } from '@entente/client/secure';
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
import { closeNetwork, layNetwork, type TransportNetwork } from '../support/transport-network.js';
import {
  collectDebts,
  DEFAULT_DEADLINE_MS,
  runUpDebts,
  setUpDebts,
  verdictsGoOn,
  watchOutcomes,
} from './debts.js';
import { DoorLoad } from './door-calls.js';
import { emptyHistory, type History } from './history.js';
import { JobLoad } from './jobs.js';
import { LinkLoad } from './link-asks.js';
import { faultsFor, type Targets } from './nemesis.js';
import { collectDenials, protectAgents, PROTECTED, signAndRotate } from './protection.js';
import { Random } from './random.js';
import { RecordingReader } from './readers.js';
import { RECEIVERS, sendAsLegacy, sendInBatches, sendWithKeys, type Scene } from './senders.js';
import { changeEntry, watchUntil } from './watchers.js';

const DRAIN_TIMEOUT_MS = 90_000;
const DATABASE_DELAY_MS = 1;
const LAST_ENTRY = 'the-end';
/** The run crashes readers whatever they hold, which must not be taken for a message's fault. */
const SETTINGS = {
  maxAttempts: 1000,
  maxJobCrashes: 1000,
  commitmentHistorySize: '1GiB',
  commitmentTimeout: `${DEFAULT_DEADLINE_MS}ms`,
};
const NO_QUOTAS = { storedBytes: 2 ** 40, messagesPerSecond: 1e6, agents: 0, connections: 0 };

export interface FaultRunOptions {
  shape: 'single' | 'cluster';
  seed: number;
  /** Every kind comes once before any comes again. */
  faults: number;
  /** Chooses the kinds by name. By default, all. */
  only?: RegExp;
  /** On PostgreSQL. The run then has only the transport's senders and readers, and jobs. */
  secure?: boolean;
  /** False leaves the jobs out, whose kills take longer than a short run. */
  hasJobs?: boolean;
  /** So many spaces run beside `default`, in open mode, each with the same agents. */
  spaces?: number;
  onFault?: (name: string, history: History) => void;
}

/** Runs senders and readers through a series of faults, then lets the platform deliver the rest. */
export async function runWithFaults(
  options: FaultRunOptions,
): Promise<{ history: History; inSpaces: History[]; logs: string }> {
  const postgres = options.shape === 'cluster' ? await Postgres.create() : undefined;
  const cleanUps: (() => unknown)[] = [() => postgres?.remove()];
  const { secure = false, hasJobs = true } = options;
  try {
    const deployment = await Deployment.create({
      shape: options.shape,
      serverUrl: postgres?.url,
      settings: SETTINGS,
      secure,
      directory: !secure,
      commitment: !secure,
      tasks: !secure || hasJobs,
      proxy: !secure,
      door: !secure,
    });
    const network: TransportNetwork = postgres
      ? await layNetwork(deployment, DATABASE_DELAY_MS)
      : new Map<never, never>();
    cleanUps.unshift(
      () => (postgres ? deployment.crash() : deployment.remove()),
      () => closeNetwork(network),
    );
    await deployment.start();
    const [history, ...inSpaces] = await play(options, { deployment, postgres, network }, cleanUps);
    return { history: history!, inSpaces, logs: deployment.stderr() };
  } finally {
    for (const cleanUp of cleanUps) await cleanUp();
  }
}

async function play(
  { seed, faults, only = /./, secure, hasJobs = true, spaces = 0, onFault }: FaultRunOptions,
  targets: Omit<Targets, 'relays' | 'readers' | 'jobs'>,
  cleanUps: (() => unknown)[],
): Promise<History[]> {
  const { deployment } = targets;
  const relays = await Promise.all(
    deployment.transports.map(({ settings }) => TcpRelay.to(Number(settings.grpcPort))),
  );
  const server = relays.map(({ port }) => `127.0.0.1:${port}`).join(',');
  cleanUps.unshift(() => relays.forEach((relay) => relay.close()));
  const loads: Load[] = [];
  // Keys come from the one count, so mail that crossed over would be mail that nobody had sent.
  let ticks = 0;
  const tick = (): number => ++ticks;
  for (const space of [undefined, ...Array.from({ length: spaces }, (_, n) => `team${n}`)])
    loads.push(
      await startLoad({ seed, secure, hasJobs, tick }, deployment, { server, space }, cleanUps),
    );
  const readers = loads.flatMap((load) => load.readers);
  const histories = loads.map(({ history }) => history);

  const random = new Random(seed, 'nemesis');
  const kinds = Object.entries(
    faultsFor({ ...targets, relays, readers, jobs: loads[0]!.jobs }, random),
  )
    .filter(([name]) => only.test(name) && (hasJobs || !/tasks/.test(name)))
    .filter(([name]) => !(secure && /directory|commitment|proxy|door/.test(name)));
  const round: typeof kinds = [];
  for (let count = 0; count < faults; count++) {
    if (round.length === 0) round.push(...kinds);
    const [name, inflict] = round.splice(random.between(0, round.length - 1), 1)[0]!;
    for (const history of histories)
      await trafficFlows(history, `before fault ${count + 1} (${name})`);
    await pause(random.between(0, 400));
    onFault?.(name, histories[0]!);
    const fromMs = Date.now();
    await inflict();
    for (const history of histories) history.faults.push({ fromMs, untilMs: Date.now() });
    const fallen = deployment.replicas.find(({ isRunning }) => !isRunning);
    if (fallen)
      throw new Error(
        `a process ended by itself, with ${fallen.ending}: ${fallen.stderr.slice(-2000)}`,
      );
  }

  // First, since the bulk senders can keep a small machine so busy that every deadline is excused.
  for (const load of loads) load.stop();
  if (!secure) await Promise.all(histories.map((history) => verdictsGoOn(history)));
  for (const load of loads) await load.finish();
  return histories;
}

/** The senders and readers of one space. */
interface Load {
  history: History;
  readers: RecordingReader[];
  jobs: JobLoad | undefined;
  /** Ends all but the debts. */
  stop(): void;
  /** Lets the platform deliver the rest. */
  finish(): Promise<void>;
}

interface Place {
  server: string;
  space: string | undefined;
}

async function startLoad(
  {
    seed,
    secure,
    hasJobs,
    tick,
  }: Pick<FaultRunOptions, 'seed' | 'secure' | 'hasJobs'> & Pick<Scene, 'tick'>,
  deployment: Deployment,
  { server, space }: Place,
  cleanUps: (() => unknown)[],
): Promise<Load> {
  const connectAs = await connector(deployment, { server, space }, cleanUps);
  const connection = connectAs(LOGIN);
  const { transport, close } = connectAs('sender');
  const protectedInboxes = secure ? [] : PROTECTED;
  const history = { ...emptyHistory(), sharedInboxes: ['pool'], protectedInboxes };
  const finishing = new AbortController();
  const scene: Scene = { history, tick, finishing: finishing.signal };
  const readers = ['ada', 'bob', 'pool', 'pool', 'pool'].map(
    (inbox) => new RecordingReader(scene, connectAs, inbox, inbox === 'pool'),
  );
  cleanUps.unshift(
    () => finishing.abort(),
    () => readers.forEach((reader) => reader.stop()),
    close,
    connection.close,
  );

  if (space) await connection.spaces.createSpace({ name: space, quotas: NO_QUOTAS });
  await setUpRoutes(connectAs);
  const access = { ...deployment.access, server };
  const jobs = hasJobs && !space ? new JobLoad(scene, access, new Random(seed, 'jobs')) : undefined;
  cleanUps.unshift(() => jobs?.stop());
  await jobs?.start();
  const others = secure
    ? undefined
    : await useOtherServices(scene, seed, deployment, { server, space }, connection, cleanUps);
  for (const reader of readers) reader.restart();
  const sending = Promise.all([
    ...['first', 'second'].map((name) =>
      sendInBatches(scene, transport, new Random(seed, name), name),
    ),
    sendWithKeys(scene, transport, new Random(seed, 'keyed'), 'keyed'),
    others?.sending,
  ]);

  async function finish(): Promise<void> {
    others?.stopDebts();
    if (!(await finishesWithin(DRAIN_TIMEOUT_MS, sending)))
      throw new Error('the senders never got their answers');
    await sending;
    await jobs?.finish();
    await others?.finish();
    await drain(connection.transport, history);
    if (others) await collectDenials(history, connection);
    const failure = readers.find((reader) => reader.failure)?.failure;
    if (failure) throw failure;
  }
  return { history, readers, jobs, stop: () => finishing.abort(), finish };
}

/** Gives what opens a connection as one of the run's agents, or as the administrator. */
async function connector(
  { access, ca }: Deployment,
  { server, space }: Place,
  cleanUps: (() => unknown)[],
): Promise<(name: string) => Connection> {
  if (!ca) return () => openConnection(server, { space });
  const keyring = await Keyring.open(access);
  cleanUps.unshift(() => keyring.close());
  const signers = new Map<string, Signer>();
  for (const name of [LOGIN, 'sender', ...RECEIVERS.team!]) {
    const entry = await keyring.entry(name);
    const signer = new Signer({ ...entry, obtain: () => keyring.renew(entry) });
    cleanUps.unshift(() => signer.close());
    signers.set(name, signer);
  }
  return (name) => {
    const { sign, onRefusal } = signers.get(name)!;
    return openConnection(server, { tls: { ca }, sign, onRefusal });
  };
}

/** Protects agents, runs up debts, changes the directory, and uses the gateway and the door. */
async function useOtherServices(
  scene: Scene,
  seed: number,
  deployment: Deployment,
  { server, space }: Place,
  connection: Clients,
  cleanUps: (() => unknown)[],
): Promise<{
  sending: Promise<unknown>;
  stopDebts(): void;
  finish: () => Promise<void>;
}> {
  const { history } = scene;
  const { directory } = connection;
  const leaving = new AbortController();
  const owing = new AbortController();
  cleanUps.unshift(
    () => leaving.abort(),
    () => owing.abort(),
  );
  await protectAgents(connection);
  await setUpDebts(connection);
  const outsiders = space ? undefined : new DoorLoad(scene, new Random(seed, 'door'));
  cleanUps.unshift(() => outsiders?.stop());
  await outsiders?.start(deployment, server, connection);
  const links = space ? undefined : new LinkLoad(scene);
  cleanUps.unshift(() => links?.stop());
  await links?.start(server, connection);
  const judging = watchOutcomes(history, connection, leaving.signal);
  const watching = Promise.all(
    [1, 2].map(() => watchUntil(scene, directory, LAST_ENTRY, leaving.signal)),
  );
  // They are awaited once the faults are over.
  for (const one of [judging, watching]) one.catch(() => {});
  const ports = deployment.gateways.map((_, nth) => deployment.kqmlPort(nth));
  const sending = Promise.all([
    ...['first', 'second'].map((name) => changeEntry(scene, directory, `${name}-entry`)),
    signAndRotate(scene, server, space, new Random(seed, 'proxy')),
    runUpDebts({ ...scene, finishing: owing.signal }, connection, new Random(seed, 'debts')),
    space ? undefined : sendAsLegacy(scene, ports, new Random(seed, 'legacy')),
  ]);
  async function finish(): Promise<void> {
    await Promise.all([outsiders?.finish(), links?.finish()]);
    const description = { name: LAST_ENTRY } as Description;
    await retrying(AbortSignal.timeout(DRAIN_TIMEOUT_MS), () =>
      directory.registerDescription({ description }),
    );
    if (!(await finishesWithin(DRAIN_TIMEOUT_MS, watching)))
      throw new Error('the watchers never caught up');
    await watching;
    // A gateway that stops first hands over what it has read, so nothing arrives after the drain.
    for (const gateway of space ? [] : deployment.gateways) await gateway.end('SIGTERM');
    await deployment.start();
    await collectDebts(history, connection);
    leaving.abort();
    await judging;
  }
  return { sending, stopDebts: () => owing.abort(), finish };
}

async function setUpRoutes(connectAs: (name: string) => Connection): Promise<void> {
  const everything = {
    pattern: '(tell . *)',
    id: '',
    ownCopy: false,
    allTraffic: false,
    partition: 0,
    partitionCount: 0,
  };
  for (const agent of RECEIVERS.team!) {
    const { transport, close } = connectAs(agent);
    await transport.registerAgent({ name: agent });
    await transport.joinGroups({ agent, groups: ['team'] });
    if (RECEIVERS['']!.includes(agent))
      await transport.subscribe({ agent, subscriptions: [everything] });
    close();
  }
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

import { execFileSync } from 'node:child_process';
import { pause } from '@entente/contracts';
import pg from 'pg';
import type { Deployment } from '../support/deployment.js';
import type { Postgres } from '../support/postgres.js';
import type { Replica } from '../support/replica.js';
import type { TcpRelay } from '../support/tcp-relay.js';
import { ownersOf, type TransportNetwork } from '../support/transport-network.js';
import type { JobLoad } from './jobs.js';
import type { Random } from './random.js';
import type { RecordingReader } from './readers.js';

/** Longer than a replica's lease. */
const PAST_LEASE_MS = 4500;

export interface Targets {
  deployment: Deployment;
  relays: TcpRelay[];
  readers: RecordingReader[];
  jobs: JobLoad | undefined;
  postgres: Postgres | undefined;
  network: TransportNetwork;
}

/** By name. Each does its harm, lets it last a while, and mends it. */
export function faultsFor(
  { deployment, relays, readers, jobs, postgres, network }: Targets,
  random: Random,
): Record<string, () => Promise<void> | void> {
  async function restart(replicas: Replica[], signal: NodeJS.Signals): Promise<void> {
    await Promise.all(replicas.map((replica) => replica.end(signal)));
    await pause(random.between(0, 500));
    await deployment.start();
  }

  /** Sometimes for long enough to be taken for dead. */
  async function freeze(
    replica: Replica,
    forMs = random.oneIn(3) ? PAST_LEASE_MS : random.between(100, 1000),
  ): Promise<void> {
    replica.signal('SIGSTOP');
    await pause(forMs);
    replica.signal('SIGCONT');
  }

  /** A plain cut seldom falls between a commit and its answer, which is what makes a sender repeat. */
  async function loseAnswers(): Promise<void> {
    for (const relay of relays) relay.loseAnswers();
    await pause(random.between(300, 600));
    for (const relay of relays) relay.cut();
  }

  const anywhere = {
    'kill a transport': () => restart([random.pick(deployment.transports)], 'SIGKILL'),
    'stop a transport': () => restart([random.pick(deployment.transports)], 'SIGTERM'),
    'pause a transport': () => freeze(random.pick(deployment.transports)),
    'cut client connections': () => relays.forEach((relay) => relay.cut()),
    'lose answers': loseAnswers,
    'crash a reader': () => random.pick(readers).restart(),
    async 'kill the tasks service at a step'() {
      await jobs!.nextStep();
      await pause(random.between(0, 15));
      await restart(deployment.tasks, 'SIGKILL');
    },
  };
  if (!postgres)
    return { ...anywhere, 'fill the disk': () => fillDisk(deployment.transports[0]!, random) };

  async function restartPostgres(manner: 'orderly' | 'crash'): Promise<void> {
    await postgres!.stop(manner);
    await pause(random.between(0, 1000));
    await postgres!.start();
  }

  async function owner(): Promise<Replica> {
    for (;;) {
      const [found] = await ownersOf(deployment);
      if (found) return found;
      await pause(50);
    }
  }

  async function silence(way: 'database' | 'peers'): Promise<void> {
    const link = network.get(await owner())![way];
    link.silence();
    await pause(PAST_LEASE_MS);
    link.mend();
  }

  return {
    ...anywhere,
    'kill the owner': async () => restart([await owner()], 'SIGKILL'),
    'freeze the owner past its lease': async () => freeze(await owner(), PAST_LEASE_MS),
    'cut the owner off from PostgreSQL': () => silence('database'),
    'cut the owner off from its peers': () => silence('peers'),
    'kill everything': () => restart(deployment.replicas, 'SIGKILL'),
    'kill a gateway': () => restart([random.pick(deployment.gateways)], 'SIGKILL'),
    'pause a gateway': () => freeze(random.pick(deployment.gateways)),
    'kill a directory': () => restart([random.pick(deployment.directories)], 'SIGKILL'),
    'kill a commitment replica': () => restart([random.pick(deployment.commitments)], 'SIGKILL'),
    'pause a commitment replica': () => freeze(random.pick(deployment.commitments)),
    'kill a tasks replica': () => restart([random.pick(deployment.tasks)], 'SIGKILL'),
    'pause a tasks replica': () => freeze(random.pick(deployment.tasks)),
    'kill a proxy': () => restart([random.pick(deployment.proxies)], 'SIGKILL'),
    'pause a proxy': () => freeze(random.pick(deployment.proxies)),
    'kill a door': () => restart([random.pick(deployment.doors)], 'SIGKILL'),
    'pause a door': () => freeze(random.pick(deployment.doors)),
    'restart PostgreSQL': () => restartPostgres('orderly'),
    'crash PostgreSQL': () => restartPostgres('crash'),
    'cut database connections': () => cutDatabaseConnections(postgres.url),
  };
}

/** Writes past the limit fail, some of them part of the way through, as on a full disk. */
async function fillDisk({ pid }: Replica, random: Random): Promise<void> {
  const limitFileSize = (limit: string | number): unknown =>
    execFileSync('prlimit', [`--pid=${pid}`, `--fsize=${limit}:`]);
  limitFileSize(random.between(0, 1_000_000));
  await pause(random.between(500, 1500));
  limitFileSize('unlimited');
}

async function cutDatabaseConnections(url: string): Promise<void> {
  const client = new pg.Client(url);
  await client.connect();
  await client
    .query(
      "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name LIKE 'entente-%'",
    )
    .finally(() => client.end());
}

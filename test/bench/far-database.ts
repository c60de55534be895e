import { fork } from 'node:child_process';
import { once } from 'node:events';
import pg from 'pg';
import type { Deployment } from '../support/deployment.js';
import { Postgres } from '../support/postgres.js';
import { ALL_SERVICES, withPlatform } from './platform.js';
import { median, report } from './report.js';

const DELAY_MS = 1;
const PROBES = 200;

/** A PostgreSQL server behind a relay that holds each request for a millisecond. */
export interface FarDatabase {
  url: string;
  /** So far, on all connections. */
  roundTrips(): Promise<number>;
}

export async function withFarDatabase<T>(work: (database: FarDatabase) => Promise<T>): Promise<T> {
  const postgres = await Postgres.create();
  const relay = fork(
    new URL('far-relay.ts', import.meta.url),
    [postgres.port, DELAY_MS].map(String),
  );
  const answer = async (): Promise<number> => (await once(relay, 'message'))[0] as number;
  try {
    const url = new URL(postgres.url);
    url.port = String(await answer());
    return await work({ url: url.href, roundTrips: () => (relay.send('count'), answer()) });
  } finally {
    relay.kill();
    await postgres.remove();
  }
}

/** Every service of a cluster, on that database. */
export function withFarPlatform<T>(
  { url }: FarDatabase,
  work: (deployment: Deployment) => Promise<T>,
  transportReplicas = 2,
): Promise<T> {
  return withPlatform('cluster', work, { ...ALL_SERVICES, serverUrl: url, transportReplicas });
}

export async function reportDistance({ url }: FarDatabase): Promise<void> {
  const client = new pg.Client(url);
  await client.connect();
  const times: number[] = [];
  while (times.length < PROBES) {
    const startedMs = performance.now();
    await client.query('SELECT 1');
    times.push(performance.now() - startedMs);
  }
  await client.end();
  report('a round trip to the database', 'ms', [median(times)]);
}

import { randomUUID } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import type { StoreLocation } from './open-database.js';

/** Set by `npm run test:cluster`, which runs the tests on PostgreSQL. */
export const IS_CLUSTER = process.env.ENTENTE_TEST_SHAPE === 'cluster';

export interface Scratch<Location extends StoreLocation = StoreLocation> {
  location: Location;
  remove: () => Promise<void>;
}

/** An empty store of the kind that this run of the tests is for. */
export function scratchStore(): Promise<Scratch> {
  return IS_CLUSTER ? scratchDatabase() : scratchFolder();
}

export async function scratchFolder(): Promise<Scratch<{ folder: string }>> {
  const folder = await mkdtemp(join(tmpdir(), 'entente-test-'));
  return { location: { folder }, remove: () => rm(folder, { recursive: true, force: true }) };
}

/** An empty database on the PostgreSQL server that `serverUrl` leads to. */
export async function scratchDatabase(
  serverUrl = process.env.ENTENTE_TEST_DATABASE_URL,
): Promise<Scratch<{ url: string }>> {
  if (!serverUrl) throw new Error('this test needs PostgreSQL: run it with "npm run test:cluster"');
  const name = `entente_test_${randomUUID().replaceAll('-', '')}`;
  const run = async (sql: string): Promise<void> => {
    const client = new pg.Client(serverUrl);
    await client.connect();
    await client.query(sql).finally(() => client.end());
  };
  await run(`CREATE DATABASE ${name}`);
  const url = new URL(serverUrl);
  url.pathname = name;
  return { location: { url: url.href }, remove: () => run(`DROP DATABASE ${name} WITH (FORCE)`) };
}

import type { Agent } from '@entente/contracts';
import type { Queryable, Transaction } from '@entente/store';
import type { Viewer } from '../agents/public-url.js';

export type MemberEvent = [event: 'event_joinCD' | 'event_withdrawCD', member: Agent];

/** A domain's members as its watchers last heard of them. Each is kept for its address. */
export interface Snapshot {
  key: string;
  name: string;
  version: number;
  members: Agent[];
  /** Changes that one replica has until then to get to the disk, before another sends them. */
  telling?: { changes: MemberEvent[]; untilMs: number };
}

export interface Watcher {
  id: string;
  name: string;
  viewer: Viewer;
  conversation: string | undefined;
}

export async function selectSnapshots(database: Queryable): Promise<Snapshot[]> {
  const rows = await database.query<{ domain_key: string; version: number; details: string }>(
    'SELECT * FROM gateway.casa_domains',
  );
  return rows.map(({ domain_key: key, version, details }) => ({
    ...(JSON.parse(details) as Omit<Snapshot, 'key' | 'version'>),
    key,
    version,
  }));
}

export async function insertWatcher(
  database: Transaction,
  { key, name, members }: Omit<Snapshot, 'version'>,
  watcher: Watcher,
): Promise<void> {
  // The update locks the row, so that it is not forgotten before the watcher is in.
  await database.query(
    `INSERT INTO gateway.casa_domains (domain_key, version, details) VALUES ($1, 1, $2)
      ON CONFLICT (domain_key) DO UPDATE SET version = casa_domains.version`,
    [key, JSON.stringify({ name, members })],
  );
  await database.query(
    `INSERT INTO gateway.casa_domain_watchers (domain_key, agent_id, details) VALUES ($1, $2, $3)
      ON CONFLICT (domain_key, agent_id) DO UPDATE SET details = excluded.details`,
    [key, watcher.id, JSON.stringify(watcher)],
  );
}

/** Stores the next version, unless another replica has. Only if it does, it gives the watchers. */
export async function advance(
  database: Transaction,
  { key, version, ...details }: Snapshot,
): Promise<Watcher[]> {
  const won = await database.query(
    `UPDATE gateway.casa_domains SET version = version + 1, details = $3
      WHERE domain_key = $1 AND version = $2 RETURNING version`,
    [key, version, JSON.stringify(details)],
  );
  if (won.length === 0) return [];
  const rows = await database.query<{ details: string }>(
    'SELECT details FROM gateway.casa_domain_watchers WHERE domain_key = $1',
    [key],
  );
  return rows.map(({ details }) => JSON.parse(details) as Watcher);
}

/** The domain is forgotten with its last watcher. */
export async function deleteWatchers(
  database: Transaction,
  key: string,
  ids: string[],
): Promise<void> {
  const lock = 'UPDATE gateway.casa_domains SET version = version WHERE domain_key = $1';
  await database.query(lock, [key]);
  await database.query(
    'DELETE FROM gateway.casa_domain_watchers WHERE domain_key = $1 AND agent_id = ANY($2)',
    [key, ids],
  );
  await database.query(
    `DELETE FROM gateway.casa_domains WHERE domain_key = $1
      AND NOT EXISTS (SELECT 1 FROM gateway.casa_domain_watchers WHERE domain_key = $1)`,
    [key],
  );
}

export async function selectWatchers(database: Queryable): Promise<[string, Watcher][]> {
  const rows = await database.query<{ domain_key: string; details: string }>(
    'SELECT domain_key, details FROM gateway.casa_domain_watchers',
  );
  return rows.map((row) => [row.domain_key, JSON.parse(row.details) as Watcher]);
}

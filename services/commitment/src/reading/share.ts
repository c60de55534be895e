import { randomUUID } from 'node:crypto';
import { finishesWithin, messageOf, pause } from '@entente/contracts';
import type { Queryable } from '@entente/store';
import type { CommitmentDeps } from '../deps.js';
import { readPartition } from './partition-reader.js';

const HEARTBEAT_MS = 500;
const SILENCE_MS = 2000;

/**
 * Reads this replica's share of the partitions until it stops. The live replicas deal them out in
 * turn. Being wrongly taken for dead is harmless, as is two replicas reading one for a moment.
 */
export async function readShare(deps: CommitmentDeps, partitionCount: number): Promise<void> {
  const { database, clock, log, stopping } = deps;
  const all = Array.from({ length: partitionCount }, (_, partition) => partition);
  if (database.kind === 'sqlite') {
    await Promise.all(all.map((partition) => readPartition(deps, partition, stopping)));
    return;
  }
  const replica = randomUUID();
  const held = new Map<number, { stop: AbortController; stopped: Promise<void> }>();
  const holdOnly = async (share: number[]): Promise<void> => {
    for (const [partition, { stop, stopped }] of held) {
      if (share.includes(partition)) continue;
      held.delete(partition);
      stop.abort();
      await stopped;
    }
    for (const partition of share.filter((one) => !held.has(one))) {
      const stop = new AbortController();
      held.set(partition, { stop, stopped: readPartition(deps, partition, stop.signal) });
    }
  };
  while (!stopping.aborted) {
    try {
      const live = await beat(database, replica, clock.now(), SILENCE_MS);
      const share = all.filter((partition) => live[partition % live.length] === replica);
      if (share.length !== held.size || share.some((partition) => !held.has(partition)))
        log.info({ partitions: share }, 'reading these partitions of the traffic');
      await holdOnly(share);
    } catch (error) {
      log.debug({ cause: messageOf(error) }, 'could not share out the partitions');
    }
    await pause(HEARTBEAT_MS, stopping);
  }
  await holdOnly([]);
  await finishesWithin(SILENCE_MS, leave(database, replica));
}

/** Says that this replica is alive, and returns all that are, in one order for everyone. */
export async function beat(
  database: Queryable,
  replica: string,
  nowMs: number,
  silenceMs: number,
): Promise<string[]> {
  // One that died while the clock was ahead would otherwise keep its share until that time came.
  const rows = await database.query<{ id: string }>(
    `WITH seen AS (
       INSERT INTO commitment.replicas VALUES ($1, $2) ON CONFLICT (id) DO UPDATE SET seen_ms = $2 RETURNING id
     ), dead AS (
       DELETE FROM commitment.replicas WHERE id IN (SELECT id FROM commitment.replicas
         WHERE id <> $1 AND seen_ms NOT BETWEEN $3 AND $4 FOR UPDATE SKIP LOCKED)
     )
     SELECT id FROM seen UNION SELECT id FROM commitment.replicas WHERE seen_ms BETWEEN $3 AND $4`,
    [replica, nowMs, nowMs - silenceMs, nowMs + silenceMs],
  );
  return rows.map(({ id }) => id).sort();
}

export async function leave(database: Queryable, replica: string): Promise<void> {
  await database.query('DELETE FROM commitment.replicas WHERE id = $1', [replica]);
}

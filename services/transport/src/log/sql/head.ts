import type { Transaction } from '@entente/store';

/** The one row that every write locks, which puts all commits of all replicas in one order. */
export interface Head {
  revision: number;
  /** The time of the last commit. It goes back only if a clock that was far ahead is put right. */
  timeMs: number;
  nextId: number;
  routesRevision: number;
  /** Routes deleted up to this revision have left no trace. */
  routesFloor: number;
  deadCount: number;
  deadBytes: number;
  deadDropped: number;
  /** The routes hold the naming service's changes up to here. */
  namesCursor: number;
  /** Changes whenever the store has gone back. */
  epoch: number;
  /** The time by which old things are forgotten. See `Aging`. */
  agedMs: number;
  /** How many idempotency keys are stored. */
  keyCount: number;
}

export async function lockHead(transaction: Transaction): Promise<Head> {
  const [head] = await transaction.query<Head>(
    `SELECT revision, time_ms AS "timeMs", next_id AS "nextId", routes_revision AS "routesRevision",
       routes_floor AS "routesFloor", dead_count AS "deadCount", dead_bytes AS "deadBytes",
       dead_dropped AS "deadDropped", names_cursor AS "namesCursor", epoch,
       aged_ms AS "agedMs", key_count AS "keyCount"
     FROM transport.head WHERE id = 1 FOR UPDATE`,
  );
  return head!;
}

export async function saveHead(transaction: Transaction, head: Head): Promise<void> {
  await transaction.query(
    `UPDATE transport.head SET revision = $1, time_ms = $2, next_id = $3, routes_revision = $4,
       routes_floor = $5, dead_count = $6, dead_bytes = $7, dead_dropped = $8, names_cursor = $9,
       epoch = $10, aged_ms = $11, key_count = $12
     WHERE id = 1`,
    [
      head.revision,
      head.timeMs,
      head.nextId,
      head.routesRevision,
      head.routesFloor,
      head.deadCount,
      head.deadBytes,
      head.deadDropped,
      head.namesCursor,
      head.epoch,
      head.agedMs,
      head.keyCount,
    ],
  );
}

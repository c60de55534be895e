import type { Transaction } from '@entente/store';

export async function saveHeartbeat(
  transaction: Transaction,
  replica: string,
  nowMs: number,
): Promise<void> {
  await transaction.query(
    'INSERT INTO transport.replicas (id, seen_ms) VALUES ($1, $2) ON CONFLICT (id) DO UPDATE SET seen_ms = excluded.seen_ms',
    [replica, nowMs],
  );
}

/** Adds no newer time, which would hide from the next heartbeat that the platform has been down. */
export async function enlistReplica(transaction: Transaction, replica: string): Promise<void> {
  await transaction.query(
    `INSERT INTO transport.replicas (id, seen_ms)
     VALUES ($1, (SELECT coalesce(max(seen_ms), 0) FROM transport.replicas))
     ON CONFLICT (id) DO NOTHING`,
    [replica],
  );
}

export function readReplicas(transaction: Transaction): Promise<{ id: string; seenMs: number }[]> {
  return transaction.query('SELECT id, seen_ms AS "seenMs" FROM transport.replicas');
}

export async function deleteReplicas(
  transaction: Transaction,
  ids: readonly string[],
): Promise<void> {
  await transaction.query('DELETE FROM transport.replicas WHERE id = ANY($1)', [ids]);
}

export async function moveHeartbeatsBack(transaction: Transaction, nowMs: number): Promise<void> {
  await transaction.query('UPDATE transport.replicas SET seen_ms = $1 WHERE seen_ms > $1', [nowMs]);
}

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

export function readReplicas(transaction: Transaction): Promise<{ id: string; seenMs: number }[]> {
  return transaction.query('SELECT id, seen_ms AS "seenMs" FROM transport.replicas');
}

export async function deleteReplicas(
  transaction: Transaction,
  ids: readonly string[],
): Promise<void> {
  await transaction.query('DELETE FROM transport.replicas WHERE id = ANY($1)', [ids]);
}

import type { Queryable, Transaction } from '@entente/store';

export async function insertOneTimeId(
  transaction: Transaction,
  holderId: string,
  hash: string,
  expiresAtMs: number,
): Promise<void> {
  await transaction.query('INSERT INTO naming.one_time_ids VALUES ($1, $2, $3)', [
    holderId,
    hash,
    expiresAtMs,
  ]);
}

export async function countOneTimeIds(
  database: Queryable,
  holderId: string,
  nowMs: number,
): Promise<number> {
  const [row] = await database.query<{ count: number }>(
    'SELECT count(*) AS count FROM naming.one_time_ids WHERE holder_id = $1 AND expires_ms > $2',
    [holderId, nowMs],
  );
  return row!.count;
}

/** Removes it, and returns when it was to expire. */
export async function takeOneTimeId(
  transaction: Transaction,
  holderId: string,
  hash: string,
): Promise<number | undefined> {
  const [row] = await transaction.query<{ expires_ms: number }>(
    'DELETE FROM naming.one_time_ids WHERE holder_id = $1 AND hash = $2 RETURNING expires_ms',
    [holderId, hash],
  );
  return row?.expires_ms;
}

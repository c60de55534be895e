import { holderKey, type HolderRef } from '@entente/contracts';
import type { Queryable, Transaction } from '@entente/store';

const TABLES = ['ended', 'join_tokens', 'delegations', 'one_time_ids', 'api_keys'];

export async function forgetExpired(transaction: Transaction, nowMs: number): Promise<void> {
  for (const table of TABLES)
    await transaction.query(`DELETE FROM naming.${table} WHERE expires_ms <= $1`, [nowMs]);
}

/** A delegation needs no record to be good. These rows bound how many there can be to revoke. */
export async function insertDelegation(
  transaction: Transaction,
  id: string,
  principal: string,
  expiresAtMs: number,
): Promise<void> {
  await transaction.query('INSERT INTO naming.delegations VALUES ($1, $2, $3)', [
    id,
    principal,
    expiresAtMs,
  ]);
}

export async function countDelegations(
  database: Queryable,
  principal: string,
  nowMs: number,
): Promise<number> {
  const [row] = await database.query<{ count: number }>(
    'SELECT count(*) AS count FROM naming.delegations WHERE principal = $1 AND expires_ms > $2',
    [principal, nowMs],
  );
  return row!.count;
}

export async function insertOneTimeId(
  transaction: Transaction,
  holder: HolderRef,
  hash: string,
  expiresAtMs: number,
): Promise<void> {
  await transaction.query('INSERT INTO naming.one_time_ids VALUES ($1, $2, $3)', [
    holderKey(holder),
    hash,
    expiresAtMs,
  ]);
}

export async function countOneTimeIds(
  database: Queryable,
  holder: HolderRef,
  nowMs: number,
): Promise<number> {
  const [row] = await database.query<{ count: number }>(
    'SELECT count(*) AS count FROM naming.one_time_ids WHERE holder_id = $1 AND expires_ms > $2',
    [holderKey(holder), nowMs],
  );
  return row!.count;
}

/** Removes it, and returns when it was to expire. */
export async function takeOneTimeId(
  transaction: Transaction,
  holder: HolderRef,
  hash: string,
): Promise<number | undefined> {
  const [row] = await transaction.query<{ expires_ms: number }>(
    'DELETE FROM naming.one_time_ids WHERE holder_id = $1 AND hash = $2 RETURNING expires_ms',
    [holderKey(holder), hash],
  );
  return row?.expires_ms;
}

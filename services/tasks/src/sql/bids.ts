import type { Mail } from '@entente/contracts';
import type { Queryable, Transaction } from '@entente/store';
import { decode } from './encoding.js';

export interface KeptBid {
  call: Mail;
  untilMs: number;
  awardId: string | null;
}

/** Says whether it is new. */
export async function insertBid(
  transaction: Queryable,
  row: [hash: string, untilMs: number, bytes: number, body: string],
): Promise<boolean> {
  const added = await transaction.query(
    `INSERT INTO tasks.bids (hash, until_ms, bytes, body) VALUES ($1, $2, $3, $4)
      ON CONFLICT (hash) DO NOTHING RETURNING 1`,
    row,
  );
  return added.length > 0;
}

export async function readBid(database: Queryable, hash: string): Promise<KeptBid | undefined> {
  const [row] = await database.query<Omit<KeptBid, 'call'> & { body: string }>(
    'SELECT until_ms AS "untilMs", award_id AS "awardId", body FROM tasks.bids WHERE hash = $1',
    [hash],
  );
  return row && { ...row, call: decode(row.body) };
}

export function awardBid(transaction: Transaction, hash: string, id: string): void {
  transaction.defer({
    sql: 'UPDATE tasks.bids SET award_id = $2 WHERE hash = $1',
    parameters: [hash, id],
  });
}

/** Returns the room that this frees, as `forgetBids` does. */
export function deleteBid(transaction: Queryable, hash: string): Promise<number> {
  return deleteWhere(transaction, 'hash = $1', [hash]);
}

export function forgetBids(
  transaction: Queryable,
  beforeMs: number,
  limit: number,
): Promise<number> {
  const oldest = 'SELECT hash FROM tasks.bids WHERE until_ms < $1 ORDER BY until_ms LIMIT $2';
  return deleteWhere(transaction, `hash IN (${oldest})`, [beforeMs, limit]);
}

async function deleteWhere(
  transaction: Queryable,
  condition: string,
  values: (string | number)[],
): Promise<number> {
  const rows = await transaction.query<{ bytes: number }>(
    `DELETE FROM tasks.bids WHERE ${condition} RETURNING bytes`,
    values,
  );
  return rows.reduce((sum, { bytes }) => sum + bytes, 0);
}

import type { Queryable, Transaction } from '@entente/store';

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

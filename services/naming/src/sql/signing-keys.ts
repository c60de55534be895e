import type { Queryable, Transaction } from '@entente/store';

export interface SigningKey {
  id: string;
  state: 'next' | 'current' | 'retired';
  /** The public and the private part, as in a JWK. A retired key's private part is empty. */
  x: string;
  d: string;
  /** When it entered its state. */
  sinceMs: number;
  /** When the last token that it signed expires. */
  signedUntilMs: number;
}

/** The current one first. */
export function readSigningKeys(database: Queryable): Promise<SigningKey[]> {
  return database.query<SigningKey>(
    `SELECT id, state, x, d, since_ms AS "sinceMs", signed_until_ms AS "signedUntilMs"
      FROM naming.signing_keys ORDER BY state, id`,
  );
}

export async function saveSigningKey(transaction: Transaction, key: SigningKey): Promise<void> {
  await transaction.query(
    `INSERT INTO naming.signing_keys VALUES ($1, $2, $3, $4, $5, $6)
      ON CONFLICT (id) DO UPDATE SET state = excluded.state, d = excluded.d,
        since_ms = excluded.since_ms, signed_until_ms = excluded.signed_until_ms`,
    [key.id, key.state, key.x, key.d, key.sinceMs, key.signedUntilMs],
  );
}

/** Returns how many went. */
export async function deleteRetiredKeys(
  transaction: Transaction,
  signedUntilMs: number,
): Promise<number> {
  const sql =
    "DELETE FROM naming.signing_keys WHERE state = 'retired' AND signed_until_ms <= $1 RETURNING id";
  return (await transaction.query(sql, [signedUntilMs])).length;
}

export async function deleteSigningKeys(transaction: Transaction): Promise<void> {
  await transaction.query('DELETE FROM naming.signing_keys');
}

import type { Queryable, Transaction } from '@entente/store';

export interface Head {
  /** Of the last event. */
  cursor: number;
  /** Rises with each login or delegation, each id that ends, and each change to the signing keys. */
  trustRevision: number;
  names: number;
  logins: number;
  /** The time by which old things are forgotten. See `Aging`. */
  agedMs: number;
}

const SELECT = `SELECT last_cursor AS "cursor", trust_revision AS "trustRevision",
  name_count AS "names", login_count AS "logins", aged_ms AS "agedMs" FROM naming.head`;

export async function readHead(database: Queryable): Promise<Head> {
  return (await database.query<Head>(SELECT))[0]!;
}

export async function lockHead(transaction: Transaction): Promise<Head> {
  return (await transaction.query<Head>(`${SELECT} FOR UPDATE`))[0]!;
}

export async function writeHead(transaction: Transaction, head: Head): Promise<void> {
  await transaction.query(
    'UPDATE naming.head SET last_cursor = $1, trust_revision = $2, name_count = $3, login_count = $4, aged_ms = $5',
    [head.cursor, head.trustRevision, head.names, head.logins, head.agedMs],
  );
}

import type { Queryable, Transaction } from '@entente/store';

export interface Head {
  /** Of the last event. */
  cursor: number;
  /** Rises with each login or delegation, each id that ends, and each change to the signing keys. */
  trustRevision: number;
  names: number;
  logins: number;
}

const SELECT = `SELECT last_cursor AS "cursor", trust_revision AS "trustRevision",
  name_count AS "names", login_count AS "logins" FROM naming.head`;

export async function readHead(database: Queryable): Promise<Head> {
  return (await database.query<Head>(SELECT))[0]!;
}

export async function lockHead(transaction: Transaction): Promise<Head> {
  return (await transaction.query<Head>(`${SELECT} FOR UPDATE`))[0]!;
}

export async function writeHead(transaction: Transaction, head: Head): Promise<void> {
  await transaction.query(
    'UPDATE naming.head SET last_cursor = $1, trust_revision = $2, name_count = $3, login_count = $4',
    [head.cursor, head.trustRevision, head.names, head.logins],
  );
}

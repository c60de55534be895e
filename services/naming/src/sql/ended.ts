import type { Ended } from '@entente/contracts';
import { bulkInsert, type Queryable, type Transaction } from '@entente/store';

export interface EndedRow extends Ended {
  revision: number;
}

const INSERT = bulkInsert(
  'naming.ended',
  { id: 'text', revision: 'bigint', principal: 'text', expires_ms: 'bigint' },
  'ON CONFLICT (id) DO NOTHING',
);

export async function insertEnded(
  transaction: Transaction,
  rows: (EndedRow & { principal: string })[],
): Promise<void> {
  await transaction.bulk(
    INSERT,
    rows.map(({ id, revision, principal, forgetAtMs }) => [id, revision, principal, forgetAtMs]),
  );
}

export async function hasEnded(database: Queryable, id: string): Promise<boolean> {
  return (await database.query('SELECT 1 FROM naming.ended WHERE id = $1', [id])).length > 0;
}

export function readEnded(
  database: Queryable,
  afterRevision: number,
  limit: number,
): Promise<EndedRow[]> {
  return database.query<EndedRow>(
    `SELECT id, revision, expires_ms AS "forgetAtMs" FROM naming.ended
      WHERE revision > $1 ORDER BY revision LIMIT $2`,
    [afterRevision, limit],
  );
}

import { HeadRow } from '@entente/runtime';
import type { Migration, Queryable, Transaction } from '@entente/store';
import type { SpaceRecord } from './record.js';

export const SPACES_SCHEMA = 'spaces';

export const SPACES_MIGRATIONS: Migration[] = [
  {
    sql: `
      CREATE TABLE spaces.head (version TEXT NOT NULL, last_number BIGINT NOT NULL);
      INSERT INTO spaces.head VALUES ('', 0);
      CREATE TABLE spaces.records (
        id TEXT PRIMARY KEY,
        name TEXT UNIQUE,
        until_ms BIGINT NOT NULL,
        record TEXT NOT NULL
      );`,
  },
];

export interface Head {
  /** Random, and new with each change that hosts must hear of. A count could repeat after a restore. */
  version: string;
  lastNumber: number;
}

export const HEAD = new HeadRow<Head>('spaces.head', {
  version: 'version',
  lastNumber: 'last_number',
});

const CONDITIONS = {
  all: '',
  names: 'WHERE name = ANY($1)',
  id: 'WHERE id = $1',
  dueBy: 'WHERE until_ms <= $1',
};

export async function readRecords(
  source: Queryable,
  by: keyof typeof CONDITIONS,
  ...value: (string | string[] | number)[]
): Promise<SpaceRecord[]> {
  const rows = await source.query<{ record: string }>(
    `SELECT record FROM spaces.records ${CONDITIONS[by]}`,
    value,
  );
  return rows.map(({ record }) => JSON.parse(record) as SpaceRecord);
}

export async function countSpaces(source: Queryable): Promise<number> {
  const [row] = await source.query<{ count: number }>(
    'SELECT count(name) AS count FROM spaces.records',
  );
  return row!.count;
}

/** A deleted space gives its name up at once. */
export function saveRecord(transaction: Transaction, record: SpaceRecord): void {
  const { id, name, state, untilMs } = record;
  transaction.defer({
    sql: `INSERT INTO spaces.records VALUES ($1, $2, $3, $4) ON CONFLICT (id) DO UPDATE
      SET name = excluded.name, until_ms = excluded.until_ms, record = excluded.record`,
    parameters: [id, state === 'deleted' ? null : name, untilMs, JSON.stringify(record)],
  });
}

export function deleteRecord(transaction: Transaction, id: string): void {
  transaction.defer({ sql: 'DELETE FROM spaces.records WHERE id = $1', parameters: [id] });
}

import type { BulkStatement, Transaction } from './database.js';

export type Columns = Record<string, 'bigint' | 'text' | 'bytea'>;

export function bulkInsert(table: string, columns: Columns, suffix = ''): BulkStatement {
  const into = `INSERT INTO ${table} (${Object.keys(columns).join(', ')})`;
  const types = Object.values(columns);
  return {
    sqlite: `${into} VALUES (${types.map((_, index) => `$${index + 1}`).join(', ')}) ${suffix}`,
    postgres: `${into} SELECT * FROM unnest(${types.map((type, index) => `$${index + 1}::${type}[]`).join(', ')}) ${suffix}`,
  };
}

/**
 * One call must not hold the same key twice, which PostgreSQL refuses.
 *
 * @param fixed Columns that are only inserted, so that their indexes cost an update nothing.
 */
export function bulkUpsert(
  table: string,
  key: Columns,
  values: Columns,
  fixed: Columns = {},
): BulkStatement {
  const updates = Object.keys(values).map((column) => `${column} = excluded.${column}`);
  const onConflict = `ON CONFLICT (${Object.keys(key).join(', ')}) DO UPDATE SET ${updates.join(', ')}`;
  return bulkInsert(table, { ...key, ...values, ...fixed }, onConflict);
}

/**
 * Until PostgreSQL has analysed a table, it takes a list of keys to match most rows, and reads all.
 * The cost that it then puts on reading a head row would have it compile that statement.
 */
export function preferIndexes(transaction: Transaction): void {
  const sql = "SELECT set_config('enable_seqscan', 'off', true), set_config('jit', 'off', true)";
  transaction.defer({ sql });
}

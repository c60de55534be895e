import type { BulkStatement } from './database.js';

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

// Copies one space from PostgreSQL into a backup, which is a data folder of SQLite files.
import type pg from 'pg';
import { writeWhole } from './backup.js';
import { writeFileList } from './data-files.js';
import { schemaInSpace, type PostgresLocation, type SqlValue } from './database.js';
import type { Transaction } from './database.js';
import { checkVersion, migrate } from './migrations.js';
import { openDatabase } from './open-database.js';
import { parsePostgresUrl } from './postgres-url.js';
import { COPIED_AT_ONCE_BYTES, DATA_TABLES, sizeOfRow, type Schema } from './restore.js';
import { bulkInsert } from './statements.js';

/** One row can hold the largest message, and nothing says beforehand which does. */
const MAX_ROWS_AT_ONCE = 64;

/**
 * All schemas are copied as they were at one moment. The copy appears whole, or not at all.
 *
 * @param addMore Is given the copy before it appears.
 */
export async function backUpFromPostgres(
  { url, isSecure = false, space }: PostgresLocation,
  schemas: readonly Schema[],
  target: string,
  addMore?: (partial: string) => Promise<void>,
): Promise<void> {
  // Only now, so that a platform on SQLite never loads the driver.
  const { connect, disconnect } = await import('./postgres-connect.js');
  const options = { url: parsePostgresUrl(url), isSecure, applicationName: 'entente-backup' };
  const client = await connect(options);
  try {
    await client.query(`BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
      SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0`);
    await writeWhole(target, async (folder) => {
      const copied: string[] = [];
      for (const schema of schemas) {
        const storedAs = space ? schemaInSpace(schema.name, space.id) : schema.name;
        if (await copySchema(client, storedAs, schema, folder)) copied.push(schema.name);
      }
      if (copied.length === 0) throw new Error('the database has no data of that space');
      await writeFileList(folder, copied);
      await addMore?.(folder);
    });
  } finally {
    disconnect(client);
  }
}

/** Says whether it is there. */
async function copySchema(
  client: pg.Client,
  storedAs: string,
  { name, migrations }: Schema,
  folder: string,
): Promise<boolean> {
  const value = async <T>(sql: string): Promise<T> =>
    (await client.query<{ value: T }>(sql)).rows[0]!.value;
  if (!(await value(`SELECT to_regclass('${storedAs}.migrations') AS value`))) return false;
  const version = await value<number>(`SELECT max(version) AS value FROM ${storedAs}.migrations`);
  checkVersion(name, version, migrations);
  const copy = await openDatabase({ folder }, name);
  try {
    await migrate(copy, migrations.slice(0, version));
    for (const { name: table } of await copy.query<{ name: string }>(DATA_TABLES))
      await copy.transaction((transaction) => copyTable(client, storedAs, table, transaction));
  } finally {
    await copy.close();
  }
  return true;
}

async function copyTable(
  client: pg.Client,
  storedAs: string,
  table: string,
  transaction: Transaction,
): Promise<void> {
  // A migration may have put first rows in it.
  await transaction.script(`DELETE FROM ${table}`);
  await client.query(`DECLARE copied NO SCROLL CURSOR FOR SELECT * FROM ${storedAs}.${table}`);
  for (let count = 1; ;) {
    const fetch = { text: `FETCH ${count} FROM copied`, rowMode: 'array' } as const;
    const { rows, fields } = await client.query<SqlValue[]>(fetch);
    if (rows.length === 0) break;
    const columns = Object.fromEntries(fields.map(({ name }) => [name, 'text' as const]));
    await transaction.bulk(bulkInsert(table, columns), rows);
    const isLarge = rows.reduce((sum, row) => sum + sizeOfRow(row), 0) > COPIED_AT_ONCE_BYTES;
    count = isLarge ? 1 : Math.min(2 * count, MAX_ROWS_AT_ONCE);
  }
  await client.query('CLOSE copied');
}

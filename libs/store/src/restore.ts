import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type Sqlite from 'better-sqlite3';
import type { SqlValue, Transaction } from './database.js';
import { applyMigrations, checkVersion, lockSchema, type Migration } from './migrations.js';
import { openDatabase, sqlitePath, type StoreLocation } from './open-database.js';
import { bulkInsert, type Columns } from './statements.js';

const COPIED_AT_ONCE_BYTES = 4 * 1024 * 1024;
const ROW_OVERHEAD_BYTES = 200;
const COLUMN_TYPES: Columns = { TEXT: 'text', BYTEA: 'bytea' };

export interface Schema {
  name: string;
  migrations: readonly Migration[];
  /** Tables that a restore leaves empty. */
  notRestored?: readonly string[];
}

/**
 * Loads a backup into a store that no platform has used, and brings it up to date. Nothing is
 * committed until every schema has been copied.
 */
export async function restore(
  backup: string,
  schemas: readonly Schema[],
  target: StoreLocation,
): Promise<void> {
  const present = schemas.filter(({ name }) => existsSync(sqlitePath(backup, name)));
  if (present.length === 0) throw new Error(`there is no Entente backup in ${resolve(backup)}`);
  await restoreEach(backup, present, target);
}

async function restoreEach(
  backup: string,
  [schema, ...rest]: readonly Schema[],
  target: StoreLocation,
): Promise<void> {
  if (!schema) return;
  const { name, migrations, notRestored = [] } = schema;
  const { source, version } = await openBackup(sqlitePath(backup, name));
  const database = await openDatabase(target, name);
  try {
    checkVersion(name, version, migrations);
    await database.transaction(async (transaction) => {
      // This transaction sits idle while the other schemas are copied.
      if (database.kind === 'postgres')
        await transaction.script('SET LOCAL idle_in_transaction_session_timeout = 0');
      if ((await lockSchema(database, transaction)) > 0)
        throw new Error(
          `the destination has ${name} data already; restore into a new folder or database`,
        );
      await applyMigrations(database, transaction, migrations.slice(0, version), 0);
      const tables = source.prepare(
        "SELECT name FROM sqlite_schema WHERE type = 'table' AND name <> 'migrations' AND name NOT LIKE 'sqlite%'",
      );
      for (const table of tables.pluck().all() as string[])
        if (!notRestored.includes(table)) await copyTable(source, table, transaction, name);
      await applyMigrations(database, transaction, migrations, version);
      await restoreEach(backup, rest, target);
    });
  } finally {
    source.close();
    await database.close();
  }
}

async function openBackup(path: string): Promise<{ source: Sqlite.Database; version: number }> {
  const { default: Sqlite } = await import('better-sqlite3');
  let source: Sqlite.Database | undefined;
  try {
    source = new Sqlite(path, { readonly: true });
    // One snapshot for all tables, in case this is a data folder that is still in use.
    source.exec('BEGIN');
    const verdict = source.pragma('quick_check(1)', { simple: true }) as string;
    if (verdict !== 'ok') throw new Error(verdict);
    return {
      source,
      version:
        (source.prepare('SELECT max(version) FROM migrations').pluck().get() as number | null) ?? 0,
    };
  } catch (cause) {
    source?.close();
    throw new Error(
      `${resolve(path)} is damaged, or is not part of a backup: ${(cause as Error).message}`,
      { cause },
    );
  }
}

async function copyTable(
  source: Sqlite.Database,
  table: string,
  transaction: Transaction,
  schema: string,
): Promise<void> {
  const declared = source.prepare('SELECT name, type FROM pragma_table_info(?)').all(table) as {
    name: string;
    type: string;
  }[];
  // These names come from a file, and are about to go into SQL.
  const odd = [table, ...declared.map(({ name }) => name)].find(
    (name) => !/^[a-z_][a-z\d_]*$/.test(name),
  );
  if (odd !== undefined)
    throw new Error(
      `the backup has a table or column ${JSON.stringify(odd)} that is not Entente's`,
    );
  const columns: Columns = Object.fromEntries(
    declared.map(({ name, type }) => [name, COLUMN_TYPES[type] ?? 'bigint']),
  );
  const insert = bulkInsert(`${schema}.${table}`, columns);
  // A migration may have put first rows in it.
  await transaction.script(`DELETE FROM ${schema}.${table}`);
  let rows: SqlValue[][] = [];
  let bytes = 0;
  for (const row of source.prepare(`SELECT * FROM ${table}`).raw().iterate() as Iterable<
    SqlValue[]
  >) {
    rows.push(row);
    bytes += row.reduce<number>(
      (sum, value) => sum + (typeof value === 'number' ? 0 : (value?.length ?? 0)),
      ROW_OVERHEAD_BYTES,
    );
    if (bytes < COPIED_AT_ONCE_BYTES) continue;
    await transaction.bulk(insert, rows);
    rows = [];
    bytes = 0;
  }
  await transaction.bulk(insert, rows);
}

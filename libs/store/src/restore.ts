import { resolve } from 'node:path';
import { markAsRestored } from './continuity.js';
import { versionOf, writeFileList } from './data-files.js';
import type { SqlValue, Transaction } from './database.js';
import { applyMigrations, checkVersion, lockSchema, type Migration } from './migrations.js';
import { openDatabase, type StoreLocation } from './open-database.js';
import { openSnapshots, type Snapshots } from './snapshots.js';
import type { SqliteConnection } from './sqlite-connection.js';
import { bulkInsert, type Columns } from './statements.js';

export const DATA_TABLES =
  "SELECT name FROM sqlite_schema WHERE type = 'table' AND name <> 'migrations' AND name NOT LIKE 'sqlite%'";
export const COPIED_AT_ONCE_BYTES = 4 * 1024 * 1024;
const ROW_OVERHEAD_BYTES = 200;
const COLUMN_TYPES: Columns = { TEXT: 'text', BYTEA: 'bytea' };

export interface Schema {
  name: string;
  migrations: readonly Migration[];
}

/**
 * Loads a backup into a store that no platform has used, and brings it up to date. Nothing is
 * committed until every schema has been copied.
 *
 * @param beforeCommit Runs once they have, and can still fail the whole.
 */
export async function restore(
  backup: string,
  schemas: readonly Schema[],
  target: StoreLocation,
  beforeCommit?: () => Promise<void>,
): Promise<void> {
  const snapshots = await openSnapshots(
    backup,
    schemas.map(({ name }) => name),
  );
  try {
    if (snapshots.size === 0) throw new Error(`there is no Entente backup in ${resolve(backup)}`);
    const present = schemas.filter(({ name }) => snapshots.has(name));
    await restoreEach(snapshots, present, target, beforeCommit);
  } finally {
    for (const source of snapshots.values()) source.close();
  }
}

async function restoreEach(
  snapshots: Snapshots,
  [schema, ...rest]: readonly Schema[],
  target: StoreLocation,
  beforeCommit: (() => Promise<void>) | undefined,
): Promise<void> {
  if (!schema) {
    await beforeCommit?.();
    // Ahead of the commits, so that no platform starts on a restore that was killed among them.
    if ('folder' in target) await writeFileList(target.folder, [...snapshots.keys()]);
    return;
  }
  const { name, migrations } = schema;
  const source = snapshots.get(name)!;
  const version = versionOf(source);
  checkVersion(name, version, migrations);
  const database = await openDatabase(target, name);
  try {
    await database.transaction(
      async (transaction) => {
        // This transaction sits idle while the other schemas are copied.
        if (database.kind === 'postgres')
          await transaction.script('SET LOCAL idle_in_transaction_session_timeout = 0');
        if ((await lockSchema(database, transaction)) > 0)
          throw new Error(
            `the destination has ${name} data already; restore into a new folder or database`,
          );
        await applyMigrations(database, transaction, migrations.slice(0, version), 0);
        for (const { name: table } of source.prepare(DATA_TABLES).run<{ name: string }>())
          await copyTable(source, table, transaction, name);
        await applyMigrations(database, transaction, migrations, version);
        await markAsRestored(transaction, name, migrations);
        await restoreEach(snapshots, rest, target, beforeCommit);
      },
      { isLong: true },
    );
  } finally {
    await database.close();
  }
}

async function copyTable(
  source: SqliteConnection,
  table: string,
  transaction: Transaction,
  schema: string,
): Promise<void> {
  const declared = source
    .prepare('SELECT name, type FROM pragma_table_info(?)')
    .run<{ name: string; type: string }>([table]);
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
  for (const row of source.prepare(`SELECT * FROM ${table}`).iterate()) {
    rows.push(row);
    bytes += sizeOfRow(row);
    if (bytes < COPIED_AT_ONCE_BYTES) continue;
    await transaction.bulk(insert, rows);
    rows = [];
    bytes = 0;
  }
  await transaction.bulk(insert, rows);
}

export function sizeOfRow(row: readonly SqlValue[]): number {
  return row.reduce<number>(
    (sum, value) => sum + (typeof value === 'number' ? 0 : (value?.length ?? 0)),
    ROW_OVERHEAD_BYTES,
  );
}

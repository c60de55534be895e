// For commands that work on a platform's store from outside, while it may be running.
import { recordDataFiles } from './data-files.js';
import type { Transaction } from './database.js';
import { migrate } from './migrations.js';
import { openDatabase, type StoreLocation } from './open-database.js';
import type { Schema } from './restore.js';
import { hasFile } from './spaces.js';

/** It makes no file or schema. */
export async function hasSchema(store: StoreLocation, schema: string): Promise<boolean> {
  if ('folder' in store) return hasFile(store, schema);
  const database = await openDatabase(store, schema, { poolSize: 1 });
  const found = await database
    .query("SELECT 1 FROM pg_tables WHERE schemaname = $1 AND tablename = 'migrations'", [schema])
    .finally(() => database.close());
  return found.length > 0;
}

/** Runs one transaction on a schema, which is first made or brought up to date. */
export async function withSchema<T>(
  store: StoreLocation,
  { name, migrations }: Schema,
  work: (transaction: Transaction) => Promise<T>,
): Promise<T> {
  const database = await openDatabase(store, name, { poolSize: 1 });
  try {
    await migrate(database, migrations);
    if ('folder' in store) await recordDataFiles(store.folder, [name]);
    return await database.transaction(work, { isLong: true });
  } finally {
    await database.close();
  }
}

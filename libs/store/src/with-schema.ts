// For commands that work on a platform's store from outside, while it may be running.
import { recordDataFiles } from './data-files.js';
import type { Transaction } from './database.js';
import { applyMigrations, checkVersion, lockSchema } from './migrations.js';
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

/** Runs one transaction on a schema, which is made if need be. It upgrades none: an older release may be using it. */
export async function withSchema<T>(
  store: StoreLocation,
  { name, migrations }: Schema,
  work: (transaction: Transaction) => Promise<T>,
): Promise<T> {
  const database = await openDatabase(store, name, { poolSize: 1 });
  try {
    await database.transaction(async (transaction) => {
      const version = await lockSchema(database, transaction);
      checkVersion(name, version, migrations);
      if (version === 0) await applyMigrations(database, transaction, migrations, 0);
      else if (version < migrations.length)
        throw new Error(`the ${name} data is an older release's; upgrade the platform first`);
    });
    if ('folder' in store) await recordDataFiles(store.folder, [name]);
    return await database.transaction(work, { isLong: true });
  } finally {
    await database.close();
  }
}

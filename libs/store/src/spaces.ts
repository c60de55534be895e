// A space has a folder of its own on SQLite, and a schema of its own for each service on PostgreSQL.
import { existsSync } from 'node:fs';
import { mkdir, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { schemaInSpace } from './database.js';
import { onceReleased } from './once-released.js';
import { openDatabase, sqlitePath, type StoreLocation } from './open-database.js';
import { syncFolder } from './sync.js';

export function spaceFolder(folder: string, id: string): string {
  return join(folder, 'spaces', checkId(id));
}

/** Where a space's data is, within a platform's. Spaces share connections if `base` is the same object. */
export function locationOfSpace(base: StoreLocation, id: string): StoreLocation {
  if ('folder' in base) return { folder: spaceFolder(base.folder, id) };
  return { ...base, space: { id: checkId(id), server: base } };
}

export async function makeSpaceFolder(folder: string): Promise<void> {
  if (!(await mkdir(folder, { recursive: true, mode: 0o700 }))) return;
  await syncFolder(dirname(folder));
  await syncFolder(dirname(dirname(folder)));
}

/** Removes these schemas of a space. A folder goes whole, since one process has all of its services. */
export async function dropSpace(
  base: StoreLocation,
  id: string,
  schemas: readonly string[],
): Promise<void> {
  if ('folder' in base)
    return onceReleased(() => rm(spaceFolder(base.folder, id), { recursive: true, force: true }));
  for (const schema of schemas) {
    const database = await openDatabase(locationOfSpace(base, id), schema);
    const drop = `DROP SCHEMA IF EXISTS ${schemaInSpace(schema, id)} CASCADE`;
    await database
      .transaction((transaction) => transaction.script(drop), { isLong: true })
      .finally(() => database.close());
  }
}

/** For a schema that is made only when it is first needed. It makes no file. */
export function hasFile({ folder }: { folder: string }, schema: string): boolean {
  return existsSync(sqlitePath(folder, schema));
}

/** An id goes into paths and SQL, and may come from a backup. */
function checkId(id: string): string {
  if (/^[\da-f]{12}$/.test(id)) return id;
  throw new Error(`${JSON.stringify(id)} is not the id of a space`);
}

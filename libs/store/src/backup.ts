import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { openDataFiles, writeFileList } from './data-files.js';
import type { Queryable } from './database.js';
import { onceReleased } from './once-released.js';
import { sqlitePath } from './open-database.js';
import { openSnapshots, type Snapshots } from './snapshots.js';
import { SqliteDialect } from './sqlite-dialect.js';
import { syncFile, syncFolder } from './sync.js';

/**
 * Copies a data folder, which may be in use, to a new folder. All schemas are copied as they were
 * at one moment. The copy appears whole and synced, or not at all.
 *
 * @param schemas With the busiest first.
 * @param addMore Is given the copy before it appears.
 */
export async function backUp(
  folder: string,
  schemas: readonly string[],
  target: string,
  addMore?: (partial: string) => Promise<void>,
): Promise<void> {
  const snapshots = await openSnapshots(folder, schemas);
  if (snapshots.size === 0)
    throw new Error(
      `there is no Entente data in ${resolve(folder)}; name its folder with --data, or for a space on PostgreSQL give --database-url`,
    );
  try {
    await writeWhole(target, async (partial) => {
      await copySnapshots(snapshots, partial);
      await addMore?.(partial);
    });
  } finally {
    for (const source of snapshots.values()) source.close();
  }
}

/** Reads one file of a backup, and changes nothing. Gives undefined if the backup has none such. */
export async function readBackup<T>(
  backup: string,
  schema: string,
  read: (file: Queryable) => Promise<T>,
): Promise<T | undefined> {
  const file = (await openDataFiles(backup, [schema])).get(schema);
  if (!file) return undefined;
  const dialect = new SqliteDialect(file, schema);
  const query: Queryable['query'] = (sql, parameters) =>
    Promise.resolve(dialect.run({ sql, parameters }));
  return read({ query }).finally(() => file.close());
}

/** Has `write` fill a folder, which takes the target's name only once it is whole. */
export async function writeWhole(
  target: string,
  write: (partial: string) => Promise<void>,
): Promise<void> {
  const path = resolve(target);
  if (existsSync(path)) throw new Error(`${path} exists already; a backup needs a new folder`);
  await mkdir(dirname(path), { recursive: true });
  const partial = await mkdtemp(`${path}.partial-`);
  try {
    await write(partial);
    await syncFolder(partial);
    await onceReleased(() => rename(partial, path));
    await syncFolder(dirname(path));
  } finally {
    await onceReleased(() => rm(partial, { recursive: true, force: true }));
  }
}

async function copySnapshots(snapshots: Snapshots, folder: string): Promise<void> {
  for (const [schema, source] of snapshots) {
    await source.copyTo(`${sqlitePath(folder, schema)}.pages`);
    // The platform's log grows for as long as a snapshot is open.
    source.close();
  }
  for (const schema of snapshots.keys()) await compact(sqlitePath(folder, schema));
  await writeFileList(folder, [...snapshots.keys()]);
}

/** Leaves out free pages, which hold deleted mail and keys. SQLite cannot do so from a snapshot. */
async function compact(path: string): Promise<void> {
  const { SqliteConnection } = await import('./sqlite-connection.js');
  const pages = new SqliteConnection(`${path}.pages`);
  try {
    pages.exec(`VACUUM INTO '${path.replaceAll("'", "''")}'`);
  } finally {
    pages.close();
  }
  await rm(`${path}.pages`);
  await syncFile(path);
}

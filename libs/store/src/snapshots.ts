import { resolve } from 'node:path';
import { checkPages, openDataFiles } from './data-files.js';
import type { SqliteConnection } from './sqlite-connection.js';

/** A try takes a fraction of a millisecond, and under full load most succeed. */
const MAX_TRIES = 100_000;

/** By schema, a connection whose open transaction sees the file as it was. */
export type Snapshots = Map<string, SqliteConnection>;

/**
 * Opens the files of a folder, which may be in use, all as of one moment, and checks them. It takes
 * no lock that a writer waits for. The caller closes them.
 *
 * @param schemas With the busiest first.
 */
export async function openSnapshots(
  folder: string,
  schemas: readonly string[],
): Promise<Snapshots> {
  const snapshots = await openDataFiles(folder, schemas);
  let watchers: SqliteConnection[] = [];
  try {
    watchers = [...(await openDataFiles(folder, [...snapshots.keys()].slice(1))).values()];
    for (let tries = 1; !beginTogether([...snapshots.values()], watchers); tries++)
      if (tries === MAX_TRIES) throw new Error(`${resolve(folder)} changes too fast to be read`);
    for (const [schema, file] of snapshots) checkPages(folder, schema, file);
    return snapshots;
  } catch (error) {
    for (const file of snapshots.values()) file.close();
    throw error;
  } finally {
    for (const watcher of watchers) watcher.close();
  }
}

/**
 * The first file's snapshot is taken last. If no other file has had a commit meanwhile, all of them
 * show that moment.
 *
 * @param watchers A second connection to each file but the first.
 */
function beginTogether(files: SqliteConnection[], watchers: SqliteConnection[]): boolean {
  const versions = (): string => watchers.map((one) => one.value('PRAGMA data_version')).join();
  const before = versions();
  // It is the first read that fixes what a transaction sees.
  for (const file of [...files].reverse()) file.exec('BEGIN; PRAGMA schema_version');
  if (versions() === before) return true;
  for (const file of files) file.exec('ROLLBACK');
  return false;
}

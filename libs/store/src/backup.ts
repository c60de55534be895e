import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { writeFileList } from './data-files.js';
import { sqlitePath } from './open-database.js';
import { openSnapshots, type Snapshots } from './snapshots.js';
import { syncFile, syncFolder } from './sync.js';

/**
 * Copies a data folder, which may be in use, to a new folder. All schemas are copied as they were
 * at one moment. The copy appears whole and synced, or not at all.
 *
 * @param schemas With the busiest first.
 */
export async function backUp(
  folder: string,
  schemas: readonly string[],
  target: string,
): Promise<void> {
  if (existsSync(target))
    throw new Error(`${resolve(target)} exists already; a backup needs a new folder`);
  const snapshots = await openSnapshots(folder, schemas);
  if (snapshots.size === 0)
    throw new Error(`there is no Entente data in ${resolve(folder)}; name its folder with --data`);
  try {
    await writeBackup(snapshots, resolve(target));
  } finally {
    for (const source of snapshots.values()) source.close();
  }
}

async function writeBackup(snapshots: Snapshots, target: string): Promise<void> {
  await mkdir(dirname(target), { recursive: true });
  const partial = await mkdtemp(`${target}.partial-`);
  try {
    for (const [schema, source] of snapshots) {
      await source.copyTo(`${sqlitePath(partial, schema)}.pages`);
      // The platform's log grows for as long as a snapshot is open.
      source.close();
    }
    for (const schema of snapshots.keys()) await compact(sqlitePath(partial, schema));
    await writeFileList(partial, [...snapshots.keys()]);
    await rename(partial, target);
    await syncFolder(dirname(target));
  } finally {
    await rm(partial, { recursive: true, force: true });
  }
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

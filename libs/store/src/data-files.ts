// SQLite takes a missing or empty file for a new database. So a folder lists the files that it
// must have, and a file joins the list only once it has been set up.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { rename, writeFile } from 'node:fs/promises';
import { basename, resolve } from 'node:path';
import { isCutShort, isLogCutShort } from './missing-pages.js';
import { sqlitePath } from './open-database.js';
import type { SqliteConnection } from './sqlite-connection.js';
import { syncFile, syncFolder } from './sync.js';

const FILE_LIST = 'files.txt';
/** Version 0.1.0 kept no list. It made these in this order, and the last two in one step. */
const UNLISTED_SCHEMAS = [
  'transport',
  'directory',
  'commitment',
  'proxy',
  'gateway',
  'gateway_jatlite',
];

/** Refuses a data folder in which a file is lost or damaged, and changes none of its data. */
export async function checkDataFiles(folder: string, schemas: readonly string[]): Promise<void> {
  for (const path of schemas.map((schema) => sqlitePath(folder, schema)))
    if (isLogCutShort(path)) throw refusal(`${path}-wal`, 'is missing or cut short');
  const files = await openDataFiles(folder, schemas);
  try {
    for (const [schema, file] of files) checkPages(folder, schema, file);
  } finally {
    for (const file of files.values()) file.close();
  }
  await extendFileList(folder, [...files.keys()]);
}

/** From now on, the folder must have each of these files that has been set up. */
export async function recordDataFiles(folder: string, schemas: readonly string[]): Promise<void> {
  const files = await openDataFiles(folder, schemas);
  for (const file of files.values()) file.close();
  await extendFileList(folder, [...files.keys()]);
}

/** Opens for reading those that have been set up. Throws if one that the folder must have is not. */
export async function openDataFiles(
  folder: string,
  schemas: readonly string[],
): Promise<Map<string, SqliteConnection>> {
  const { SqliteConnection } = await import('./sqlite-connection.js');
  const required = readFileList(folder) ?? unlistedSchemas(folder);
  const files = new Map<string, SqliteConnection>();
  for (const schema of schemas) {
    const path = sqlitePath(folder, schema);
    const size = statSync(path, { throwIfNoEntry: false })?.size;
    try {
      // Opening an empty file would make SQLite delete its log, which may be all that is left.
      if (size) files.set(schema, new SqliteConnection(path, { readOnly: true }));
      if (size && versionOf(files.get(schema)!) > 0) continue;
      files.get(schema)?.close();
      files.delete(schema);
      if (required.includes(schema)) throw new Error(size ? 'it has no data' : 'it is empty');
    } catch (cause) {
      for (const file of files.values()) file.close();
      throw size === undefined ? refusal(path, 'is missing') : damaged(path, cause);
    }
  }
  return files;
}

/** Reads the whole file. */
export function checkPages(folder: string, schema: string, file: SqliteConnection): void {
  const path = sqlitePath(folder, schema);
  try {
    const verdict = file.value<string>('PRAGMA quick_check(1)');
    if (verdict !== 'ok') throw new Error(verdict.replace(/\s+/g, ' '));
    if (isCutShort(path, file.value('PRAGMA page_size'), file.value('PRAGMA page_count')))
      throw new Error('it is cut short');
  } catch (cause) {
    throw damaged(path, cause);
  }
}

/** 0 until its first migration is committed. */
export function versionOf(file: SqliteConnection): number {
  return file.value<number>("SELECT count(*) FROM sqlite_schema WHERE name = 'migrations'") > 0
    ? file.value<number>('SELECT coalesce(max(version), 0) FROM migrations')
    : 0;
}

export async function writeFileList(folder: string, schemas: readonly string[]): Promise<void> {
  const path = resolve(folder, FILE_LIST);
  const lines = schemas.map((schema) => `${basename(sqlitePath(folder, schema))}\n`);
  await writeFile(`${path}.new`, lines.join(''), { mode: 0o600 });
  await syncFile(`${path}.new`);
  await rename(`${path}.new`, path);
  await syncFolder(folder);
}

/** Writes only if there is news, so that a start needs no room on the disk for it. */
async function extendFileList(folder: string, schemas: readonly string[]): Promise<void> {
  const listed = readFileList(folder);
  if (listed && schemas.every((schema) => listed.includes(schema))) return;
  await writeFileList(folder, [...new Set([...(listed ?? []), ...schemas])]);
}

function readFileList(folder: string): string[] | undefined {
  const path = resolve(folder, FILE_LIST);
  if (!existsSync(path)) return undefined;
  return readFileSync(path, 'utf8').match(/[\w-]+(?=\.sqlite)/g) ?? [];
}

/** What a folder with no list must have, going by how far its first start came. */
function unlistedSchemas(folder: string): string[] {
  const isThere = (schema: string): boolean => existsSync(sqlitePath(folder, schema));
  const last = UNLISTED_SCHEMAS.map(isThere).lastIndexOf(true);
  if (last < UNLISTED_SCHEMAS.indexOf('gateway'))
    return UNLISTED_SCHEMAS.slice(0, Math.max(0, last));
  return isThere('naming_gate') ? ['naming', ...UNLISTED_SCHEMAS] : UNLISTED_SCHEMAS;
}

function damaged(path: string, cause: unknown): Error {
  return refusal(path, `is damaged or cannot be read (${(cause as Error).message})`, cause);
}

function refusal(path: string, problem: string, cause?: unknown): Error {
  return new Error(
    `${resolve(path)} ${problem}; put the file back, or restore a whole backup into a new folder`,
    { cause },
  );
}

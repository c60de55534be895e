import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, open, rename, rm } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { sqlitePath } from './open-database.js';

/**
 * Copies a data folder, which may be in use, to a new folder. Each schema is copied as it was at one
 * moment, in the order given. The copy appears whole and synced, or not at all.
 */
export async function backUp(
  folder: string,
  schemas: readonly string[],
  target: string,
): Promise<void> {
  const { default: Sqlite } = await import('better-sqlite3');
  const present = schemas.filter((schema) => existsSync(sqlitePath(folder, schema)));
  if (present.length === 0)
    throw new Error(`there is no Entente data in ${resolve(folder)}; name its folder with --data`);
  if (existsSync(target))
    throw new Error(`${resolve(target)} exists already; a backup needs a new folder`);
  await mkdir(dirname(resolve(target)), { recursive: true });
  const partial = await mkdtemp(`${resolve(target)}.partial-`);
  try {
    for (const schema of present) {
      const source = new Sqlite(sqlitePath(folder, schema), { readonly: true });
      try {
        // SQLite's backup API starts again at every write, so under traffic it would never finish.
        source.prepare('VACUUM INTO ?').run(sqlitePath(partial, schema));
      } finally {
        source.close();
      }
      await sync(sqlitePath(partial, schema));
    }
    await sync(partial);
    await rename(partial, target);
    await sync(dirname(resolve(target)));
  } finally {
    await rm(partial, { recursive: true, force: true });
  }
}

async function sync(path: string): Promise<void> {
  const file = await open(path, 'r');
  await file.sync().finally(() => file.close());
}

// Backups of platforms that have spaces. That of a whole platform has a folder for each space, which
// is the same as the backup of that space alone.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { checkSpaceName, DEFAULT_SPACE, shown, type KnownSpace } from '@entente/contracts';
import { OwnAuthority } from '@entente/runtime/hosting';
import { backUp, backUpFromPostgres, dropSpace, locationOfSpace } from '@entente/store';
import { makeSpaceFolder, readBackup, restore, spaceFolder } from '@entente/store';
import type { Schema, StoreLocation } from '@entente/store';
import { addRecord, nameTaken } from './administration.js';
import { newRecord, type SpaceRecord } from './record.js';
import { readSpaceFile, writeSpaceFile } from './space-file.js';
import { SpaceList } from './space-list.js';
import { readRecords, saveRecord, SPACES_SCHEMA } from './sql.js';

/** What there is to copy. */
export interface Contents<Names> {
  /** Those of the whole platform, with the busiest first. */
  all: readonly Schema[];
  inEachSpace: readonly Schema[];
  /** A space's names are in the platform's own store, with those of all the others. */
  saveNames(own: StoreLocation, spaceId: string): Promise<Names | undefined>;
  loadNames(own: StoreLocation, names: Names, space: KnownSpace, isCopy: boolean): Promise<void>;
  /** Whether a backup has agents that nobody could reach without their names. */
  needsNames(backup: string): Promise<boolean>;
}

/** By their names in --space-databases. The platform's own has the empty name. */
export type Stores = ReadonlyMap<string, StoreLocation>;

const DEFAULT = { id: '', name: DEFAULT_SPACE, database: '', quotas: {} };

const namesOf = (schemas: readonly Schema[]): string[] => schemas.map(({ name }) => name);

/** Gives the names of the spaces that it leaves out, since they are on other databases. */
export async function backUpPlatform(
  folder: string,
  contents: Contents<unknown>,
  target: string,
): Promise<string[]> {
  let records: SpaceRecord[] = [];
  await backUp(folder, namesOf(contents.all), target, async (partial) => {
    new OwnAuthority(folder).copyTo(partial);
    records = await spacesIn(partial);
    for (const record of records.filter(hasFolder))
      await copySpace(
        new Map([['', { folder }]]),
        record,
        contents,
        spaceFolder(partial, record.id),
      );
  });
  return records.filter(({ database }) => database).map(({ name }) => name);
}

export async function restorePlatform(
  backup: string,
  contents: Contents<unknown>,
  target: StoreLocation,
): Promise<void> {
  if ((await readSpaceFile(backup))?.names)
    throw new Error('that is the backup of one space of secure mode, so restore it with --space');
  const records = await spacesIn(backup);
  await restore(backup, contents.all, target, async () => {
    if ('folder' in target) new OwnAuthority(backup).copyTo(target.folder);
    for (const record of records) {
      const folder = spaceFolder(backup, record.id);
      if (hasFolder(record) || existsSync(folder))
        await restoreInto(folder, contents, target, record.id);
    }
  });
  if (records.length === 0) return;
  // Each space was copied later than the list, which so may not know all that is due in it.
  await withList(target, (list) =>
    list.change(async ({ transaction }) => {
      for (const record of await readRecords(transaction, 'all'))
        saveRecord(transaction, { ...record, untilMs: 0 });
    }),
  );
}

export async function backUpSpace(
  stores: Stores,
  name: string,
  contents: Contents<unknown>,
  target: string,
): Promise<void> {
  const own = stores.get('')!;
  const record = name === DEFAULT_SPACE ? DEFAULT : await withList(own, (list) => list.named(name));
  if (!record) throw new Error(`there is no space ${shown(name)} in ${whereIs(own)}`);
  await copySpace(stores, record, contents, target);
}

function whereIs(store: StoreLocation): string {
  if ('url' in store) return 'the database at --database-url';
  const absence = existsSync(store.folder) ? '' : ', which does not exist';
  return `the data folder ${resolve(store.folder)}${absence}; name the platform's with --data, or its PostgreSQL with --database-url`;
}

async function copySpace(
  stores: Stores,
  { id, name, database, quotas }: typeof DEFAULT,
  contents: Contents<unknown>,
  target: string,
): Promise<void> {
  const own = stores.get('')!;
  const location = id ? locationOfSpace(storeNamed(stores, database), id) : own;
  // Last, so that no service of the copy knows of a later name than these.
  async function addNames(partial: string): Promise<void> {
    const names = await contents.saveNames(own, id);
    if (id && (await withList(own, (list) => list.named(name)))?.id !== id)
      throw new Error(`the space ${name} was deleted while it was being copied`);
    await writeSpaceFile(partial, { name, quotas, names });
  }
  const { inEachSpace } = contents;
  if ('folder' in location) await backUp(location.folder, namesOf(inEachSpace), target, addNames);
  else await backUpFromPostgres(location, inEachSpace, target, addNames);
}

/** Makes a new space of the backup. The platform may be running. */
export async function restoreSpace<Names>(
  backup: string,
  contents: Contents<Names>,
  stores: Stores,
  { name, database }: Pick<SpaceRecord, 'name' | 'database'>,
): Promise<void> {
  const [own, store] = [stores.get('')!, storeNamed(stores, database)];
  if ((await spacesIn(backup)).length > 0)
    throw new Error('that backup has several spaces; name the folder of one, in its "spaces"');
  const saved = await readSpaceFile<Names>(backup);
  if (!saved?.names && (await contents.needsNames(backup)))
    throw new Error(
      'that backup has no space.json with the names of its agents; make one with "entente backup --space"',
    );
  const quotas = saved?.quotas ?? {};
  // Its first wake is behind it, as it has its data.
  const record = {
    ...newRecord({ name: checkSpaceName(name), database, quotas }, Date.now()),
    wakes: 1,
  };
  await withList(own, async (list) => {
    if (name === DEFAULT_SPACE || list.named(name)) throw nameTaken(name);
    async function undo(error: unknown): Promise<never> {
      await dropSpace(store, record.id, namesOf(contents.inEachSpace)).catch(() => {});
      throw error;
    }
    await restoreInto(backup, contents, store, record.id).catch(undo);
    await list.change(async (change) => {
      await addRecord(change, record).catch(undo);
      // Before any service can start in it, since one would end the agents that have no name.
      if (saved?.names)
        await contents.loadNames(own, saved.names, record, name !== saved.name).catch(undo);
    });
  });
}

async function restoreInto(
  backup: string,
  { inEachSpace }: Pick<Contents<unknown>, 'inEachSpace'>,
  store: StoreLocation,
  id: string,
): Promise<void> {
  const location = locationOfSpace(store, id);
  if ('folder' in location) await makeSpaceFolder(location.folder);
  await restore(backup, inEachSpace, location);
}

function storeNamed(stores: Stores, database: string): StoreLocation {
  const store = stores.get(database);
  if (store) return store;
  throw new Error(`there is no database ${shown(database)} in --space-databases`);
}

/** One that is just being made has nothing yet. */
function hasFolder({ database, services, state, wakes }: SpaceRecord): boolean {
  const hasStarted = Object.values(services).some(({ problem }) => problem === '');
  return !database && (hasStarted || wakes > 1 || state === 'asleep');
}

async function spacesIn(backup: string): Promise<SpaceRecord[]> {
  const records = await readBackup(backup, SPACES_SCHEMA, (file) => readRecords(file, 'all'));
  return records?.filter(({ state }) => state !== 'deleted') ?? [];
}

async function withList<T>(
  store: StoreLocation,
  use: (list: SpaceList) => T | Promise<T>,
): Promise<T> {
  const list = new SpaceList(store);
  try {
    await list.refresh();
    return await use(list);
  } finally {
    await list.close();
  }
}

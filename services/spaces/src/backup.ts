// Backups of platforms that have spaces. That of a whole platform has a folder for each space, and
// that of one space looks like the backup of a platform which has only that one.
import { existsSync } from 'node:fs';
import { checkSpaceName, DEFAULT_SPACE, shown } from '@entente/contracts';
import { backUp, backUpFromPostgres, dropSpace, locationOfSpace } from '@entente/store';
import { makeSpaceFolder, readBackup, restore, spaceFolder } from '@entente/store';
import type { Schema, StoreLocation } from '@entente/store';
import { addRecord, nameTaken } from './administration.js';
import { newRecord, type SpaceRecord } from './record.js';
import { SpaceList } from './space-list.js';
import { readRecords, saveRecord, SPACES_SCHEMA } from './sql.js';

export interface Schemas {
  /** Those of the whole platform, with the busiest first. */
  all: readonly Schema[];
  inEachSpace: readonly Schema[];
}

/** By their names in --space-databases. The platform's own has the empty name. */
export type Stores = ReadonlyMap<string, StoreLocation>;

const namesOf = (schemas: readonly Schema[]): string[] => schemas.map(({ name }) => name);

/** Gives the names of the spaces that it leaves out, since they are on other databases. */
export async function backUpPlatform(
  folder: string,
  schemas: Schemas,
  target: string,
): Promise<string[]> {
  let records: SpaceRecord[] = [];
  await backUp(folder, namesOf(schemas.all), target, async (partial) => {
    records = await spacesIn(partial);
    for (const { id } of records.filter(hasFolder))
      await backUp(spaceFolder(folder, id), namesOf(schemas.inEachSpace), spaceFolder(partial, id));
  });
  return records.filter(({ database }) => database).map(({ name }) => name);
}

export async function restorePlatform(
  backup: string,
  schemas: Schemas,
  target: StoreLocation,
): Promise<void> {
  const records = await spacesIn(backup);
  await restore(backup, schemas.all, target, async () => {
    for (const record of records) {
      const folder = spaceFolder(backup, record.id);
      if (hasFolder(record) || existsSync(folder))
        await restoreInto(folder, schemas, target, record.id);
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
  { inEachSpace }: Schemas,
  target: string,
): Promise<void> {
  const location = name === DEFAULT_SPACE ? stores.get('')! : await locate(stores, name);
  if ('folder' in location) await backUp(location.folder, namesOf(inEachSpace), target);
  else await backUpFromPostgres(location, inEachSpace, target);
}

/** Makes a new space of the backup. The platform may be running. */
export async function restoreSpace(
  backup: string,
  schemas: Schemas,
  stores: Stores,
  { name, database }: Pick<SpaceRecord, 'name' | 'database'>,
): Promise<void> {
  const store = storeNamed(stores, database);
  if ((await spacesIn(backup)).length > 0)
    throw new Error('that backup has several spaces; name the folder of one, in its "spaces"');
  const record = newRecord({ name: checkSpaceName(name), database, quotas: {} }, Date.now());
  await withList(stores.get('')!, async (list) => {
    if (name === DEFAULT_SPACE || list.named(name)) throw nameTaken(name);
    try {
      await restoreInto(backup, schemas, store, record.id);
    } catch (error) {
      await dropSpace(store, record.id, namesOf(schemas.inEachSpace)).catch(() => {});
      throw error;
    }
    // Its first wake is behind it, as it has its data.
    await list.change((change) => addRecord(change, { ...record, wakes: 1 }));
  });
}

async function restoreInto(
  backup: string,
  { inEachSpace }: Schemas,
  store: StoreLocation,
  id: string,
): Promise<void> {
  const location = locationOfSpace(store, id);
  if ('folder' in location) await makeSpaceFolder(location.folder);
  await restore(backup, inEachSpace, location);
}

async function locate(stores: Stores, name: string): Promise<StoreLocation> {
  const record = await withList(stores.get('')!, (list) => list.named(name));
  if (!record) throw new Error(`there is no space ${shown(name)}`);
  return locationOfSpace(storeNamed(stores, record.database), record.id);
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

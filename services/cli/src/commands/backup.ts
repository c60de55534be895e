import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { loadNames, NAMING_SCHEMA, saveNames, type SavedNames } from '@entente/naming';
import { DATA_SETTING, PROCESS_SETTINGS, readSettings, UsageError } from '@entente/runtime';
import { OwnAuthority, schemasOf, servicesInEachSpace, storesOf } from '@entente/runtime/hosting';
import { backUpPlatform, backUpSpace, restorePlatform, restoreSpace } from '@entente/spaces';
import { readSpaceFile, type Contents, type Stores } from '@entente/spaces';
import { lockDataFolder, readBackup, sqlitePath } from '@entente/store';
import { hasVerifiableNames, TRANSPORT_SCHEMA } from '@entente/transport';
import type { Command } from 'commander';
import { note } from '../client/output.js';
import { SERVICES } from '../index.js';
import { addSettingOptions } from '../setting-options.js';

const { databaseUrl, spaceDatabases } = PROCESS_SETTINGS;
const SETTINGS = { data: DATA_SETTING, databaseUrl, spaceDatabases };

/** ENTENTE_SPACE does not stand for `space`, or it could make a backup leave out all the others. */
type Flags = Record<string, string>;

export function addCommand(program: Command): void {
  addBackup(program);
  addRestore(program);
}

function addBackup(program: Command): void {
  const command = program
    .command('backup')
    .description('copy the data of a SQLite platform, or of one space; it may be running')
    .argument('<folder>', 'a new folder for the copy')
    .option('--space <name>', 'copy only this space, which may be on PostgreSQL');
  addSettingOptions(command, 'Options:', SETTINGS);
  command.action(async (target: string, flags: Flags) => {
    if (flags.space !== undefined) {
      await backUpSpace(storesFrom(flags, false), flags.space, await contents(), target);
      return console.log(`Backed up the space ${flags.space} to ${target}`);
    }
    if (flags.databaseUrl)
      throw new UsageError('--database-url needs --space; back a whole database up with pg_dump');
    const { data } = readSettings({ data: DATA_SETTING }, flags, process.env);
    const leftOut = await backUpPlatform(data, await contents(), target);
    console.log(`Backed up ${data} to ${target}`);
    if (leftOut.length > 0)
      note(`these spaces are on other databases, and need --space: ${leftOut.join(', ')}`);
  });
}

function addRestore(program: Command): void {
  const command = program
    .command('restore')
    .description('load a backup into a new data folder, into PostgreSQL, or into a new space')
    .argument('<folder>', 'the backup')
    .option('--space <name>', 'make this space of it, on a platform that may be running')
    .option('--database <name>', 'with --space: keep it on this one of --space-databases');
  addSettingOptions(command, 'Options:', SETTINGS);
  command.action(async (backup: string, flags: Flags) => {
    const { space: name, database = '' } = flags;
    // Only a platform in secure mode has names.
    const hasNames =
      existsSync(sqlitePath(backup, NAMING_SCHEMA)) ||
      (await readSpaceFile(backup))?.names !== undefined;
    const stores = storesFrom(flags, hasNames);
    if (name !== undefined) {
      await restoreSpace(backup, await contents(), stores, { name, database });
      return console.log(`Restored ${backup} as the space ${name}`);
    }
    if (database) throw new UsageError('--database needs --space');
    const store = stores.get('')!;
    const unlock = 'folder' in store ? await lockDataFolder(store.folder) : undefined;
    await restorePlatform(backup, await contents(), store).finally(unlock);
    console.log(`Restored ${backup} to ${'folder' in store ? store.folder : 'PostgreSQL'}`);
    if ('url' in store) passOnAuthority(backup, flags.data ?? process.env.ENTENTE_DATA);
  });
}

/** A database does not hold the certificate authority, and every login trusts only that one. */
function passOnAuthority(backup: string, data: string | undefined): void {
  const saved = new OwnAuthority(backup);
  if (!existsSync(saved.caFile)) return;
  const folder = dirname(saved.caFile);
  if (!data)
    return note(
      `the certificate authority that your agents trust is not in the database, but in ${folder}; copy that folder into the --data of "entente up --secure" before it starts, or have it issue the certificates of your replicas`,
    );
  saved.copyTo(data);
  if (saved.isSameAs(new OwnAuthority(data)))
    return console.log(`Its certificate authority is in ${data}, so start with that as --data`);
  note(
    `${resolve(data, 'tls')} has another certificate authority than the one that your agents trust; replace it with ${folder}`,
  );
}

function storesFrom(flags: Flags, isSecure: boolean): Stores {
  const { data, databaseUrl: url, spaceDatabases } = readSettings(SETTINGS, flags, process.env);
  return storesOf(url ? { url, isSecure } : { folder: data }, spaceDatabases, isSecure);
}

async function contents(): Promise<Contents<SavedNames>> {
  return {
    all: await schemasOf(SERVICES),
    inEachSpace: await schemasOf(servicesInEachSpace(SERVICES)),
    saveNames,
    loadNames,
    needsNames: async (backup) =>
      (await readBackup(backup, TRANSPORT_SCHEMA, hasVerifiableNames)) ?? false,
  };
}

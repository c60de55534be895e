import { existsSync } from 'node:fs';
import { NAMING_SCHEMA } from '@entente/naming';
import { DATA_SETTING, PROCESS_SETTINGS, readSettings } from '@entente/runtime';
import { schemasOf } from '@entente/runtime/hosting';
import { backUp, lockDataFolder, restore, sqlitePath } from '@entente/store';
import type { Command } from 'commander';
import { SERVICES } from '../index.js';
import { addSettingOptions } from '../setting-options.js';

const BACKUP_SETTINGS = { data: DATA_SETTING };
const RESTORE_SETTINGS = { data: DATA_SETTING, databaseUrl: PROCESS_SETTINGS.databaseUrl };

export function addCommand(program: Command): void {
  addBackup(program);
  addRestore(program);
}

function addBackup(program: Command): void {
  const command = program
    .command('backup')
    .description('copy the data of a SQLite platform, which may be running')
    .argument('<folder>', 'a new folder for the copy');
  addSettingOptions(command, 'Options:', BACKUP_SETTINGS);
  command.action(async (target: string, flags: Record<string, string>) => {
    const { data } = readSettings(BACKUP_SETTINGS, flags, process.env);
    const schemas = (await schemasOf(SERVICES)).map(({ name }) => name);
    await backUp(data, schemas, target);
    console.log(`Backed up ${data} to ${target}`);
  });
}

function addRestore(program: Command): void {
  const command = program
    .command('restore')
    .description('load a backup into a new data folder, or into PostgreSQL')
    .argument('<folder>', 'the backup');
  addSettingOptions(command, 'Options:', RESTORE_SETTINGS);
  command.action(async (backup: string, flags: Record<string, string>) => {
    const { data, databaseUrl } = readSettings(RESTORE_SETTINGS, flags, process.env);
    const schemas = await schemasOf(SERVICES);
    // Only a platform in secure mode has names.
    const isSecure = existsSync(sqlitePath(backup, NAMING_SCHEMA));
    if (databaseUrl) await restore(backup, schemas, { url: databaseUrl, isSecure });
    else {
      const unlock = await lockDataFolder(data);
      await restore(backup, schemas, { folder: data }).finally(unlock);
    }
    console.log(`Restored ${backup} to ${databaseUrl ? 'PostgreSQL' : data}`);
  });
}

import { DATA_SETTING, readSettings } from '@entente/runtime';
import { schemasOf } from '@entente/runtime/hosting';
import { backUp } from '@entente/store';
import type { Command } from 'commander';
import { SERVICES } from '../index.js';
import { addSettingOptions } from '../setting-options.js';

const SETTINGS = { data: DATA_SETTING };

export function addCommand(program: Command): void {
  const command = program
    .command('backup')
    .description('copy the data of a SQLite platform, which may be running')
    .argument('<folder>', 'a new folder for the copy');
  addSettingOptions(command, 'Options:', SETTINGS);
  command.action(async (target: string, flags: Record<string, string>) => {
    const { data } = readSettings(SETTINGS, flags, process.env);
    const schemas = (await schemasOf(SERVICES)).map(({ name }) => name);
    await backUp(data, schemas, target);
    console.log(`Backed up ${data} to ${target}`);
  });
}

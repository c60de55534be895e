import { readSettings } from '@entente/runtime';
import { backUp } from '@entente/store';
import type { Command } from 'commander';
import { addSettingOptions } from '../setting-options.js';
import { DATA_SETTING, SCHEMAS } from '../stored-data.js';

const SETTINGS = { data: DATA_SETTING };

export function addCommand(program: Command): void {
  const command = program
    .command('backup')
    .description('copy the data of a SQLite platform, which may be running')
    .argument('<folder>', 'a new folder for the copy');
  addSettingOptions(command, 'Options:', SETTINGS);
  command.action(async (target: string, flags: Record<string, string>) => {
    const { data } = readSettings(SETTINGS, flags, process.env);
    await backUp(
      data,
      SCHEMAS.map(({ name }) => name),
      target,
    );
    console.log(`Backed up ${data} to ${target}`);
  });
}

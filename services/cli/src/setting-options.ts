import { flagName, type SettingTable } from '@entente/runtime';
import { Option, type Command } from 'commander';

/** Adds a flag per setting. `readSettings` checks the values, and fills in variables and defaults. */
export function addSettingOptions(command: Command, heading: string, table: SettingTable): void {
  for (const [key, setting] of Object.entries(table)) {
    if (command.options.some(({ long }) => long === flagName(key))) continue;
    const { placeholder } = setting.type;
    const help =
      placeholder && setting.default
        ? `${setting.help} (default: ${setting.default})`
        : setting.help;
    command.addOption(
      new Option(placeholder ? `${flagName(key)} <${placeholder}>` : flagName(key), help).helpGroup(
        heading,
      ),
    );
  }
}

export const VARIABLES_HELP = '\nEach flag is also a variable: --grpc-port is ENTENTE_GRPC_PORT.';

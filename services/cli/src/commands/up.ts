import type { Flags } from '@entente/runtime';
import { platformSettings, runPlatform, type Reachable } from '@entente/runtime/hosting';
import type { Command } from 'commander';
import { tuneGarbageCollector } from '../collector.js';
import { shellWord } from '../escaping.js';
import { SERVICES } from '../index.js';
import { addSettingOptions, VARIABLES_HELP } from '../setting-options.js';

export async function addCommand(program: Command): Promise<void> {
  const command = program
    .command('up')
    .description('run the whole platform in one process')
    .addHelpText('after', VARIABLES_HELP)
    .action((flags: Flags) => {
      tuneGarbageCollector();
      return runPlatform(SERVICES, flags, howToConnect);
    });
  for (const [heading, table] of await platformSettings(SERVICES))
    addSettingOptions(command, `${heading}:`, table);
}

function howToConnect({ host, grpcPort, httpPort, adminFolder, json }: Reachable): string {
  const name = host === '0.0.0.0' || host === '::' ? 'localhost' : host;
  const at = (port: number): string => `${name.includes(':') ? `[${name}]` : name}:${port}`;
  if (!adminFolder) return json ? '' : `The console is at http://${at(httpPort)}`;
  const server = name.includes(':') ? `'${at(grpcPort)}'` : at(grpcPort);
  const logIn = `To connect as its administrator:\n  export ENTENTE_CREDENTIALS=${shellWord(adminFolder)} ENTENTE_SERVER=${server}`;
  return json
    ? logIn
    : `${logIn}\nThen, for a link to the console:\n  entente console --url 'https://${at(httpPort)}'`;
}

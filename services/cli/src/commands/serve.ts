import type { Flags } from '@entente/runtime';
import { addressKeyOf, replicaSettings, runReplica, wholeServices } from '@entente/runtime/hosting';
import type { Command } from 'commander';
import { tuneGarbageCollector } from '../collector.js';
import { SERVICES } from '../index.js';
import { addSettingOptions, VARIABLES_HELP } from '../setting-options.js';

export async function addCommand(program: Command): Promise<void> {
  const serve = program
    .command('serve')
    .description('run one replica of one service, on PostgreSQL');
  // A service loads only its own code. Help needs all of them.
  const all = wholeServices(SERVICES);
  const named = all.find(({ name }) => name === process.argv[3]);
  for (const service of named ? [named] : all) {
    const command = serve
      .command(service.name)
      .description(service.summary)
      .addHelpText('after', VARIABLES_HELP)
      .action((flags: Flags) => {
        tuneGarbageCollector();
        return runReplica(SERVICES, service, flags);
      });
    addSettingOptions(command, 'Options:', await replicaSettings(SERVICES, service));
  }
  // For the generator of the reference pages and the chart.
  serve.command('list', { hidden: true }).action(() => {
    const listed = all.map((one) => ({
      ...one,
      addressKey: addressKeyOf(one),
      contracts: SERVICES.filter(({ name, partOf = name }) => partOf === one.name).flatMap(
        ({ contracts }) => contracts,
      ),
    }));
    console.log(JSON.stringify(listed));
  });
}

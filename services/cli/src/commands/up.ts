import { TRANSPORT_SERVICE, type Transport } from '@entente/contracts';
import { discardHeldMail, GATEWAY_SETTINGS, startGateway } from '@entente/gateway';
import { localClient, PROCESS_SETTINGS, readSettings, toggle } from '@entente/runtime';
import { lockDataFolder } from '@entente/store';
import { startTransport, TRANSPORT_SETTINGS } from '@entente/transport';
import type { Command } from 'commander';
import { checkHost, runProcess } from '../run-process.js';
import { addSettingOptions, VARIABLES_HELP } from '../setting-options.js';
import { DATA_SETTING } from '../stored-data.js';

const UP_SETTINGS = {
  data: DATA_SETTING,
  fresh: {
    type: toggle,
    default: 'false',
    help: 'turn the mail held for legacy agents into dead letters, for a clean run',
  },
  ...PROCESS_SETTINGS,
};

export function addCommand(program: Command): void {
  const command = program
    .command('up')
    .description('run the whole platform in one process')
    .addHelpText('after', VARIABLES_HELP)
    .action(up);
  addSettingOptions(command, 'Options:', UP_SETTINGS);
  addSettingOptions(command, 'Transport:', TRANSPORT_SETTINGS);
  addSettingOptions(command, 'Gateway:', GATEWAY_SETTINGS);
}

async function up(flags: Record<string, string | boolean>): Promise<void> {
  const settings = readSettings(
    { ...UP_SETTINGS, ...TRANSPORT_SETTINGS, ...GATEWAY_SETTINGS },
    flags,
    process.env,
  );
  checkHost(settings);
  const store = settings.databaseUrl ? { url: settings.databaseUrl } : { folder: settings.data };
  const unlock = store.folder === undefined ? undefined : await lockDataFolder(store.folder);
  await runProcess('entente', settings, store, async (host) => {
    const transport = host.add(await startTransport(host.context, settings));
    await transport.started;
    await host.serveGrpc({ [TRANSPORT_SERVICE]: transport.handlers }, settings.maxMessageSize);
    const client = localClient<Transport>(TRANSPORT_SERVICE, transport.handlers, {
      service: 'gateway',
    });
    if (settings.fresh)
      host.context.log.info(
        { deadLetters: await discardHeldMail(client) },
        'discarded the mail held for legacy agents',
      );
    const gateway = host.add(await startGateway(host.context, settings, client));
    await gateway.started;
    await transport.logBacklog();
    return gateway.ports;
  }).finally(unlock);
}

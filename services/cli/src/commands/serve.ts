import { DEFAULT_SERVER, openConnection } from '@entente/client';
import { TRANSPORT_SERVICE } from '@entente/contracts';
import { GATEWAY_SETTINGS, startGateway } from '@entente/gateway';
import {
  PROCESS_SETTINGS,
  readSettings,
  serverAddress,
  UsageError,
  type Settings,
  type SettingTable,
} from '@entente/runtime';
import { startTransport, TRANSPORT_SETTINGS } from '@entente/transport';
import type { Command } from 'commander';
import { checkHost, runProcess, type Host } from '../run-process.js';
import { addSettingOptions, VARIABLES_HELP } from '../setting-options.js';

const PEER_SETTINGS = {
  transport: {
    type: serverAddress,
    default: DEFAULT_SERVER,
    help: "the transport's gRPC address: a name that resolves to all replicas, or several IPv4 addresses",
  },
};

export function addCommand(program: Command): void {
  const serve = program
    .command('serve')
    .description('run one replica of one service, on PostgreSQL');

  addService(
    serve,
    'transport',
    'mailboxes, subscriptions, groups and dead letters',
    TRANSPORT_SETTINGS,
    async (host, settings) => {
      const transport = host.add(await startTransport(host.context, settings));
      await host.serveGrpc({ [TRANSPORT_SERVICE]: transport.handlers }, settings.maxMessageSize);
      await transport.started;
      await transport.logBacklog();
      return {};
    },
  );

  addService(
    serve,
    'gateway',
    'raw TCP for legacy agents',
    { ...PEER_SETTINGS, ...GATEWAY_SETTINGS },
    async (host, settings) => {
      await host.serveGrpc({}, 0);
      const connection = openConnection(settings.transport, { service: 'gateway' });
      const gateway = host.add(await startGateway(host.context, settings, connection.transport));
      await gateway.started.catch((error: unknown) => {
        connection.close();
        throw error;
      });
      return gateway.ports;
    },
  );
}

function addService<Table extends SettingTable>(
  serve: Command,
  name: string,
  description: string,
  table: Table,
  assemble: (host: Host, settings: Settings<Table>) => Promise<Record<string, number>>,
): void {
  const command = serve.command(name).description(description).addHelpText('after', VARIABLES_HELP);
  addSettingOptions(command, 'Options:', { ...PROCESS_SETTINGS, ...table });
  command.action(async (flags: Record<keyof Table, string | boolean>) => {
    const shared = readSettings(PROCESS_SETTINGS, flags as object, process.env);
    const own = readSettings(table, flags, process.env);
    checkHost(shared);
    if (!shared.databaseUrl)
      throw new UsageError(
        'a service on its own needs --database-url; for SQLite, use "entente up"',
      );
    await runProcess(`entente-${name}`, shared, { url: shared.databaseUrl }, (host) =>
      assemble(host, own),
    );
  });
}

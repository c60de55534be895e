import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { DEFAULT_SERVER } from '@entente/client';
import { NAMING_SERVICE, TRANSPORT_SERVICE } from '@entente/contracts';
import { GATEWAY_SETTINGS, startGateway } from '@entente/gateway';
import { NAMING_SETTINGS } from '@entente/naming';
import {
  Gatekeeper,
  PROCESS_SETTINGS,
  readSettings,
  serverAddress,
  text,
  UsageError,
  type Settings,
  type SettingTable,
} from '@entente/runtime';
import { TRANSPORT_SETTINGS } from '@entente/transport';
import type { Command } from 'commander';
import { addNaming, addTransport } from '../assembly.js';
import { PEER_SETTINGS, peersOf } from '../peers.js';
import { checkExposure, runProcess, type Host, type ProcessSettings } from '../run-process.js';
import { addSettingOptions, VARIABLES_HELP } from '../setting-options.js';

const SECRETS = {
  type: text('folder'),
  default: '',
  help: 'with --secure: a file per holder of a platform secret, named "admin" or for a service',
};
const TRANSPORT_ADDRESS = {
  type: serverAddress,
  default: DEFAULT_SERVER,
  help: "the transport's gRPC address: a name that resolves to all replicas, or several IPv4 addresses",
};

export function addCommand(program: Command): void {
  const serve = program
    .command('serve')
    .description('run one replica of one service, on PostgreSQL');

  addService(
    serve,
    'naming',
    'names, credentials and logins',
    { secrets: SECRETS, ...NAMING_SETTINGS },
    async (host, settings) => {
      if (settings.secure && !settings.secrets)
        throw new UsageError('the naming service with --secure needs --secrets');
      const naming = await addNaming(
        host,
        settings,
        settings.secure ? (holder) => readSecret(settings.secrets, holder) : undefined,
      );
      await host.serveGrpc({ [NAMING_SERVICE]: naming.handlers }, 0);
      await naming.started;
      return {};
    },
  );

  addService(
    serve,
    'transport',
    'mailboxes, subscriptions, groups and dead letters',
    { ...PEER_SETTINGS, ...TRANSPORT_SETTINGS },
    async (host, settings) => {
      const naming = settings.secure
        ? peersOf('transport', settings)(settings.naming).naming
        : undefined;
      const gate = naming && host.add(await Gatekeeper.open(host.context, 'transport'));
      if (naming) gate?.follow(naming);
      const { service, handlers } = await addTransport(host, settings, gate);
      await host.serveGrpc({ [TRANSPORT_SERVICE]: handlers }, settings.maxMessageSize);
      await Promise.all([service.started, gate?.started]);
      if (naming) service.followNames(naming);
      await service.logBacklog();
      return {};
    },
  );

  addService(
    serve,
    'gateway',
    'raw TCP for legacy agents',
    { transport: TRANSPORT_ADDRESS, ...PEER_SETTINGS, ...GATEWAY_SETTINGS },
    async (host, settings) => {
      const { transport } = peersOf('gateway', settings)(settings.transport);
      await host.serveGrpc({}, 0);
      const gateway = host.add(await startGateway(host.context, settings, transport));
      await gateway.started;
      return gateway.ports;
    },
  );
}

/** The holder is whatever a stranger says, so it must not reach outside the folder. */
async function readSecret(folder: string, holder: string): Promise<string | undefined> {
  if (!/^[a-z][a-z-]{0,40}$/.test(holder)) return undefined;
  return (await readFile(join(folder, holder), 'utf8').catch(() => '')).trim() || undefined;
}

function addService<Table extends SettingTable>(
  serve: Command,
  name: string,
  description: string,
  table: Table,
  assemble: (
    host: Host,
    settings: ProcessSettings & Settings<Table>,
  ) => Promise<Record<string, number>>,
): void {
  const command = serve.command(name).description(description).addHelpText('after', VARIABLES_HELP);
  addSettingOptions(command, 'Options:', { ...PROCESS_SETTINGS, ...table });
  command.action(async (flags: Record<keyof Table, string | boolean>) => {
    const shared = readSettings(PROCESS_SETTINGS, flags as object, process.env);
    const own = readSettings(table, flags, process.env);
    checkExposure(shared);
    if (shared.secure && !shared.tlsCert)
      throw new UsageError('a service with --secure needs --tls-cert and --tls-key');
    if (!shared.databaseUrl)
      throw new UsageError(
        'a service on its own needs --database-url; for SQLite, use "entente up"',
      );
    await runProcess(`entente-${name}`, shared, { url: shared.databaseUrl }, (host) =>
      assemble(host, { ...shared, ...own }),
    );
  });
}

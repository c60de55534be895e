import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { COMMITMENT_SETTINGS } from '@entente/commitment';
import { NAMING_SERVICE, TRANSPORT_SERVICE } from '@entente/contracts';
import { DIRECTORY_SETTINGS } from '@entente/directory';
import { GATEWAY_SETTINGS, startGateway } from '@entente/gateway';
import { NAMING_SETTINGS } from '@entente/naming';
import {
  Gatekeeper,
  PROCESS_SETTINGS,
  readSettings,
  text,
  UsageError,
  type Settings,
  type SettingTable,
} from '@entente/runtime';
import { TRANSPORT_SETTINGS } from '@entente/transport';
import type { Command } from 'commander';
import { ADDRESS_SETTINGS, addressesFor } from '../addresses.js';
import { addCommitments, addDirectory, addNaming, addTransport } from '../assembly.js';
import { PEER_SETTINGS, peersOf } from '../peers.js';
import { checkExposure, runProcess, type Host } from '../run-process.js';
import { addSettingOptions, VARIABLES_HELP } from '../setting-options.js';

const SHARED_SETTINGS = { ...PROCESS_SETTINGS, ...ADDRESS_SETTINGS };
const SECRETS = {
  type: text('folder'),
  default: '',
  help: 'with --secure: a file per holder of a platform secret, named "admin" or for a service',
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
    'directory',
    'descriptions, lifecycle, saved state and the facilitator',
    { ...PEER_SETTINGS, ...DIRECTORY_SETTINGS },
    async (host, settings) => {
      const connectTo = peersOf('directory', settings);
      const { transport } = connectTo(settings.transport);
      const naming = settings.secure ? connectTo(settings.naming).naming : undefined;
      const gate = naming && host.add(await Gatekeeper.open(host.context, 'directory'));
      if (naming) gate?.follow(naming);
      const { service, handlers } = await addDirectory(host, settings, { transport, naming }, gate);
      await host.serveGrpc(handlers, settings.maxMessageSize);
      await Promise.all([service.started, gate?.started]);
      return {};
    },
  );

  addService(
    serve,
    'commitment',
    'who owes what to whom, by when',
    { ...PEER_SETTINGS, ...COMMITMENT_SETTINGS },
    async (host, settings) => {
      const connectTo = peersOf('commitment', settings);
      const { transport } = connectTo(settings.transport);
      const naming = settings.secure ? connectTo(settings.naming).naming : undefined;
      const gate = naming && host.add(await Gatekeeper.open(host.context, 'commitment'));
      if (naming) gate?.follow(naming);
      const { service, handlers } = await addCommitments(
        host,
        settings,
        { transport, naming },
        gate,
      );
      await host.serveGrpc(handlers, 0);
      await Promise.all([service.started, gate?.started]);
      return {};
    },
  );

  addService(
    serve,
    'gateway',
    'raw TCP for legacy agents',
    { ...PEER_SETTINGS, ...GATEWAY_SETTINGS },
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
    settings: Settings<typeof SHARED_SETTINGS> & Settings<Table>,
  ) => Promise<Record<string, number>>,
): void {
  const command = serve.command(name).description(description).addHelpText('after', VARIABLES_HELP);
  addSettingOptions(command, 'Options:', { ...SHARED_SETTINGS, ...table });
  command.action(async (flags: Record<keyof Table, string | boolean>) => {
    const shared = readSettings(SHARED_SETTINGS, flags as object, process.env);
    const own = readSettings(table, flags, process.env);
    checkExposure(shared);
    if (shared.secure && !shared.tlsCert)
      throw new UsageError('a service with --secure needs --tls-cert and --tls-key');
    if (!shared.databaseUrl)
      throw new UsageError(
        'a service on its own needs --database-url; for SQLite, use "entente up"',
      );
    await runProcess(`entente-${name}`, shared, { url: shared.databaseUrl }, (host) => {
      host.addresses = addressesFor(name, shared);
      return assemble(host, { ...shared, ...own });
    });
  });
}

import { COMMITMENT_SETTINGS } from '@entente/commitment';
import { CONSOLE_SETTINGS } from '@entente/console';
import {
  messageOf,
  NAMING_SERVICE,
  SECURE_PROXY,
  TRANSPORT_SERVICE,
  type Naming,
  type Transport,
} from '@entente/contracts';
import { DIRECTORY_SETTINGS } from '@entente/directory';
import { discardHeldMail, GATEWAY_SETTINGS } from '@entente/gateway';
import { NAMING_SETTINGS } from '@entente/naming';
import {
  every,
  listOf,
  PROCESS_SETTINGS,
  readSettings,
  text,
  toggle,
  type Service,
  type Settings,
} from '@entente/runtime';
import { PROXY_SETTINGS } from '@entente/secure-proxy';
import { checkDataFiles, lockDataFolder, recordDataFiles } from '@entente/store';
import { TRANSPORT_SETTINGS } from '@entente/transport';
import type { Command } from 'commander';
import { localClients, type Served } from '../assembly/calls.js';
import { addCommitments } from '../assembly/commitment.js';
import { addConsole, consoleAdvice, localConsolePeers } from '../assembly/console.js';
import { addDirectory } from '../assembly/directory.js';
import { addGateway } from '../assembly/gateway.js';
import { addNaming } from '../assembly/naming.js';
import { addSecureProxy } from '../assembly/secure-proxy.js';
import { addTrafficLog, TRAFFIC_LOG_SETTINGS } from '../assembly/traffic-log.js';
import { addTransport } from '../assembly/transport.js';
import { OwnAuthority } from '../own-authority.js';
import { checkExposure, runProcess, type Host } from '../run-process.js';
import { addSettingOptions, VARIABLES_HELP } from '../setting-options.js';
import { DATA_FILES, DATA_SETTING } from '../stored-data.js';

const UP_SETTINGS = {
  data: DATA_SETTING,
  fresh: {
    type: toggle,
    default: 'false',
    help: 'turn the mail held for legacy agents into dead letters, for a clean run',
  },
  tlsNames: {
    type: listOf(text('name')),
    default: '',
    help: 'with --secure and no --tls-cert: further host names for the certificate',
  },
  ...PROCESS_SETTINGS,
};
const ALL_SETTINGS = {
  ...UP_SETTINGS,
  ...NAMING_SETTINGS,
  ...TRANSPORT_SETTINGS,
  ...TRAFFIC_LOG_SETTINGS,
  ...DIRECTORY_SETTINGS,
  ...COMMITMENT_SETTINGS,
  ...PROXY_SETTINGS,
  ...GATEWAY_SETTINGS,
  ...CONSOLE_SETTINGS,
};
const CHECK_CERTIFICATE_MS = 10_000;

export function addCommand(program: Command): void {
  const command = program
    .command('up')
    .description('run the whole platform in one process')
    .addHelpText('after', VARIABLES_HELP)
    .action(up);
  addSettingOptions(command, 'Options:', UP_SETTINGS);
  addSettingOptions(command, 'Naming:', NAMING_SETTINGS);
  addSettingOptions(command, 'Transport:', { ...TRANSPORT_SETTINGS, ...TRAFFIC_LOG_SETTINGS });
  addSettingOptions(command, 'Directory:', DIRECTORY_SETTINGS);
  addSettingOptions(command, 'Commitments:', COMMITMENT_SETTINGS);
  addSettingOptions(command, 'Secure proxy:', PROXY_SETTINGS);
  addSettingOptions(command, 'Gateway:', GATEWAY_SETTINGS);
  addSettingOptions(command, 'Console:', CONSOLE_SETTINGS);
}

async function up(flags: Record<string, string | boolean>): Promise<void> {
  const settings = readSettings(ALL_SETTINGS, flags, process.env);
  checkExposure(settings);
  const store = settings.databaseUrl
    ? { url: settings.databaseUrl, isSecure: settings.secure }
    : { folder: settings.data };
  const unlock = store.folder === undefined ? undefined : await lockDataFolder(store.folder);
  if (store.folder !== undefined) await checkDataFiles(store.folder, DATA_FILES);
  const own = settings.secure ? new OwnAuthority(settings.data) : undefined;
  const issue =
    own && !settings.tlsCert ? () => own.issue(settings.host, settings.tlsNames) : undefined;
  const issued = await issue?.();
  if (!issued) own?.trust(settings.tlsCa);
  own?.adminSecret();

  await runProcess(
    'entente',
    { ...settings, ...(issued && { tlsCert: issued.cert, tlsKey: issued.key }) },
    store,
    (host) => {
      const { clock, log } = host.context;
      if (issue)
        every(clock, CHECK_CERTIFICATE_MS, async () => {
          try {
            if (own!.isDue) await issue();
          } catch (error) {
            log.warn({ cause: messageOf(error) }, 'could not renew the certificate');
          }
        });
      return assemble(host, settings, own);
    },
  ).finally(unlock);
}

async function assemble(
  host: Host,
  settings: Settings<typeof ALL_SETTINGS>,
  own: OwnAuthority | undefined,
): Promise<Record<string, number>> {
  const { context } = host;
  const naming = await addNaming(
    host,
    settings,
    own && ((holder) => Promise.resolve(holder === 'admin' ? own.adminSecret() : undefined)),
  );
  const { gate } = naming;
  const transport = await addTransport(host, settings, gate);
  const served: Served = {
    [NAMING_SERVICE]: naming.handlers,
    [TRANSPORT_SERVICE]: transport.handlers,
  };
  const peersFor = (service: string): { transport: Transport; naming: Naming | undefined } => {
    const clients = localClients(served, service, gate);
    return { transport: clients.transport, naming: gate && clients.naming };
  };
  await Promise.all([naming.started, transport.service.started]);
  if (gate) transport.service.followNames(localClients(served, 'transport', gate).naming);
  await addTrafficLog(host, settings, transport.handlers, gate, { isAlone: true });
  const others = {
    directory: await addDirectory(host, settings, peersFor('directory'), gate),
    commitment: await addCommitments(host, settings, peersFor('commitment'), gate),
    [SECURE_PROXY]: await addSecureProxy(host, settings, peersFor(SECURE_PROXY), gate),
  };
  const running: Record<string, Service> = { transport: transport.service, naming: naming.service };
  for (const [name, other] of Object.entries(others)) {
    running[name] = other.service;
    Object.assign(served, other.served);
  }
  const { started } = addConsole(host, settings, localConsolePeers(served, running, gate));
  // No port opens before the traffic is being copied, so the first request is tracked too.
  await Promise.all([started, ...Object.values(running).map((service) => service.started)]);

  const gatewayPeers = localClients(served, 'gateway', gate);
  if (settings.fresh)
    context.log.info(
      { deadLetters: await discardHeldMail(gatewayPeers.transport) },
      'discarded the mail held for legacy agents',
    );
  const gateway = await addGateway(host, settings, gatewayPeers, gate);
  running.gateway = gateway.service;
  Object.assign(served, gateway.served);
  const grpcPort = await host.serveGrpc(served, settings.maxMessageSize);
  await gateway.service.started;
  if ('folder' in context.store) await recordDataFiles(context.store.folder, DATA_FILES);
  await transport.service.logBacklog();
  if (own)
    host.advice = `To connect as its administrator:\n  export ENTENTE_CREDENTIALS=${shellWord(own.adminFolder)} ENTENTE_SERVER=${addressOf(settings.host, grpcPort)}`;
  if (!settings.json)
    host.advice = [host.advice, consoleAdvice(host, own !== undefined)].join('\n').trim();
  return gateway.service.ports;
}

function addressOf(host: string, port: number): string {
  if (host === '0.0.0.0' || host === '::') return `localhost:${port}`;
  return host.includes(':') ? `'[${host}]:${port}'` : `${host}:${port}`;
}

function shellWord(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

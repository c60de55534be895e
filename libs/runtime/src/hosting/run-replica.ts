// `entente serve`: one replica of one service, on PostgreSQL, with its peers elsewhere.
import { NAMING_SERVICE } from '@entente/contracts';
import type { ServiceDefinition } from '../service-definition.js';
import { readSettings, UsageError, type Flags, type SettingTable } from '../settings/settings.js';
import { PROCESS_SETTINGS } from '../settings/shared.js';
import { wholeNumber } from '../settings/types.js';
import { addressesFor, addressSettings, type Addresses } from './addresses.js';
import { settingsOf, type Catalogue } from './catalogue.js';
import { probeDatabase, probeTransport } from './probes.js';
import { PEER_SETTINGS, remotePeers, type RemotePeers } from './remote-peers.js';
import { checkExposure, runProcess } from './run-process.js';

const REPLICA_SETTINGS = {
  ...PROCESS_SETTINGS,
  databaseConnections: {
    type: wholeNumber(3),
    default: '10',
    help: 'the most connections to each database, for all spaces together; the transport opens 2 more',
  },
} satisfies SettingTable;

export async function replicaSettings(
  catalogue: Catalogue,
  service: ServiceDefinition,
): Promise<SettingTable> {
  return {
    ...REPLICA_SETTINGS,
    ...addressSettings(catalogue),
    ...(logsIn(service) && PEER_SETTINGS),
    ...(await settingsOf(catalogue, service, 'serve')),
  };
}

export async function runReplica(
  catalogue: Catalogue,
  service: ServiceDefinition,
  flags: Flags,
): Promise<void> {
  const settings = readSettings({ ...REPLICA_SETTINGS, ...PEER_SETTINGS }, flags, process.env);
  const addresses = readSettings(addressSettings(catalogue), flags, process.env) as Addresses;
  const own = readSettings(await settingsOf(catalogue, service, 'serve'), flags, process.env);
  checkExposure(settings);
  if (settings.secure && !settings.tlsCert)
    throw new UsageError('a service with --secure needs --tls-cert and --tls-key');
  if (!settings.databaseUrl)
    throw new UsageError('a service on its own needs --database-url; for SQLite, use "entente up"');
  const { probes = [], schemas = [] } = await service.load();
  let peers: RemotePeers | undefined;

  await runProcess(settings, {
    name: `entente-${service.name}`,
    store: {
      url: settings.databaseUrl,
      isSecure: settings.secure,
      shared: { name: service.name, connections: settings.databaseConnections },
    },
    group: { catalogue, settings: own, isReplica: true },
    addresses: addressesFor(catalogue, service, addresses),
    async start(group) {
      const { context } = group;
      peers = logsIn(service) ? remotePeers(catalogue, service, settings, addresses) : undefined;
      if (peers && probes.includes('transport')) group.add(probeTransport(context, peers.clients));
      if (probes.includes('database'))
        group.add(await probeDatabase(context, schemas[0]?.name ?? service.name));
      await group.start(service, peers);
    },
    startInSpace: (group) => group.start(service, peers!.inSpace(group.context.space!)),
    remoteSpaceList: (database) => peers!.spaceListVia(database),
  });
}

/** Even one that calls nobody must, for its gate to follow the naming service. */
function logsIn({ contracts }: ServiceDefinition): boolean {
  return !contracts.includes(NAMING_SERVICE);
}

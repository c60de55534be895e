// A replica's way to the other services, over sockets. In open mode each call names the service. In
// secure mode the service logs in with its secret, and renews by doing so again.
import { openConnection, type Connection, type Signing, type TlsTrust } from '@entente/client';
import { Signer } from '@entente/client/secure';
import { messageOf, StatusError, type Clients, type SpacesClient } from '@entente/contracts';
import { CHECK_THE_CLOCKS, createKeyProof, generateKey } from '@entente/identity';
import type { ServiceDefinition } from '../service-definition.js';
import type { SpaceContext } from '../service.js';
import { readSettingFile, secretReader } from '../settings/files.js';
import { UsageError, type Settings } from '../settings/settings.js';
import { text } from '../settings/types.js';
import { systemClock } from '../time/system-clock.js';
import type { Addresses } from './addresses.js';
import type { Catalogue } from './catalogue.js';
import { remoteHealth } from './remote-health.js';
import type { ProcessSettings } from './run-process.js';
import type { Peers } from './service-group.js';

export const PEER_SETTINGS = {
  secretFile: {
    type: text('file'),
    default: '',
    help: 'with --secure: the secret that this service logs in with',
  },
  tlsServerName: {
    type: text('name'),
    default: '',
    help: "with --secure: the name in its peers' certificates, if not the one in their addresses",
  },
};

export interface RemotePeers extends Peers {
  clients: Connection;
  /** The same peers in another space, on the same sockets. */
  inSpace(space: SpaceContext): Peers;
  /** In secure mode, its calls need only this database to be up. */
  spaceListVia(database: string): SpacesClient;
}

/** A service whose address is not set is found through the transport. */
export function remotePeers(
  catalogue: Catalogue,
  service: ServiceDefinition,
  settings: ProcessSettings & Settings<typeof PEER_SETTINGS>,
  given: Addresses,
): RemotePeers {
  const { name } = service;
  const { transport, ...addresses } = given;
  const tls = settings.secure
    ? {
        ca: settings.tlsCa ? readSettingFile('--tls-ca', settings.tlsCa) : undefined,
        serverName: settings.tlsServerName || undefined,
      }
    : undefined;
  const signer = tls && logIn(name, settings.secretFile, given.naming, tls);
  const own = (database = ''): Signing & { service?: string } =>
    signer
      ? {
          sign: (method) => signer.sign(method, database || undefined),
          onRefusal: signer.onRefusal,
        }
      : { service: name };
  const clients = openConnection(transport, { ...own(), tls, addresses });
  // In open mode, a connection itself says whether it is a service's.
  let outsiders = tls && clients;
  const checkHealth = remoteHealth(catalogue, service, given, tls);
  const clientsIn =
    (ownSpace?: string): Peers['clientsFor'] =>
    (sign, space = ownSpace) =>
      (outsiders ??= openConnection(transport, { addresses })).signedBy({ sign, space });
  const peersIn = (space: string, database?: string): Clients =>
    clients.signedBy({ ...own(database), space });
  return {
    clients,
    peersIn,
    clientsFor: clientsIn(),
    checkHealth,
    spaceListVia: (database) => clients.signedBy(own(database)).spaces,
    inSpace: ({ name: space, database }) => ({
      clients: peersIn(space, database),
      peersIn,
      clientsFor: clientsIn(space),
      checkHealth,
    }),
  };
}

function logIn(service: string, secretFile: string, address: string, tls: TlsTrust): Signer {
  if (!secretFile) throw new UsageError('a service with --secure needs --secret-file');
  const readSecret = secretReader('--secret-file', secretFile);
  const { naming } = openConnection(address, { tls });
  const key = generateKey();
  return new Signer({
    key,
    now: systemClock.now,
    async obtain() {
      const keyProof = await createKeyProof(key, 'login', '', systemClock.now());
      const platformSecret = { holder: service, secret: readSecret() };
      return (await naming.login({ keyProof, platformSecret }).catch(waitOutClocks)).credential;
    },
  });
}

/** A replica takes the database's time at its first transaction, which may come after its first login. */
function waitOutClocks(error: unknown): never {
  const cause = messageOf(error);
  throw cause.endsWith(CHECK_THE_CLOCKS) ? new StatusError('UNAVAILABLE', cause) : error;
}

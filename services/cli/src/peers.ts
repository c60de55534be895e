import { readFileSync } from 'node:fs';
import { openConnection, type Clients, type Connection } from '@entente/client';
import { Signer } from '@entente/client/secure';
import { messageOf } from '@entente/contracts';
import { createKeyProof, generateKey } from '@entente/identity';
import { text, systemClock, UsageError, type Settings } from '@entente/runtime';
import type { ADDRESS_SETTINGS } from './addresses.js';
import type { ProcessSettings } from './run-process.js';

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

export type ConnectTo = (address: string, addresses?: Record<string, string>) => Connection;

/** How one service reaches the others. In secure mode it logs in, and renews by doing so again. */
export function peersOf(
  service: string,
  settings: ProcessSettings & Settings<typeof PEER_SETTINGS> & { naming: string },
): ConnectTo {
  if (!settings.secure)
    return (address, addresses) => openConnection(address, { service, addresses });
  if (!settings.secretFile) throw new UsageError('a service with --secure needs --secret-file');
  const readSecret = (): string =>
    readSetting('--secret-file', settings.secretFile).toString().trim();
  readSecret();
  const tls = {
    ca: settings.tlsCa ? readSetting('--tls-ca', settings.tlsCa) : undefined,
    serverName: settings.tlsServerName || undefined,
  };
  const { naming } = openConnection(settings.naming, { tls });
  const key = generateKey();
  const { sign, onRefusal } = new Signer({
    key,
    now: systemClock.now,
    async obtain() {
      const keyProof = await createKeyProof(key, 'login', '', systemClock.now());
      return (
        await naming.login({ keyProof, platformSecret: { holder: service, secret: readSecret() } })
      ).credential;
    },
  });
  return (address, addresses) => openConnection(address, { tls, sign, onRefusal, addresses });
}

/** Every service's client. One whose address is not set is found through the transport. */
export function clientsOf(
  connectTo: ConnectTo,
  settings: Settings<typeof ADDRESS_SETTINGS>,
): Clients {
  const { transport, naming, directory, commitment, proxy } = settings;
  return connectTo(transport, { naming, directory, commitment, proxy });
}

function readSetting(flag: string, path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (cause) {
    throw new Error(`${flag} cannot be read: ${messageOf(cause)}`, { cause });
  }
}

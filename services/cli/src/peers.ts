import { readFileSync } from 'node:fs';
import { openConnection, type Connection } from '@entente/client';
import { Signer } from '@entente/client/secure';
import { messageOf } from '@entente/contracts';
import { createKeyProof, generateKey } from '@entente/identity';
import { text, UsageError, type Settings } from '@entente/runtime';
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

export type ConnectTo = (address: string) => Connection;

/** How one service reaches the others. In secure mode it logs in, and renews by doing so again. */
export function peersOf(
  service: string,
  settings: ProcessSettings & Settings<typeof PEER_SETTINGS> & { naming: string },
): ConnectTo {
  if (!settings.secure) return (address) => openConnection(address, { service });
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
    async obtain() {
      const keyProof = await createKeyProof(key, 'login', '', Date.now());
      return (
        await naming.login({ keyProof, platformSecret: { holder: service, secret: readSecret() } })
      ).credential;
    },
  });
  return (address) => openConnection(address, { tls, sign, onRefusal });
}

function readSetting(flag: string, path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (cause) {
    throw new Error(`${flag} cannot be read: ${messageOf(cause)}`, { cause });
  }
}

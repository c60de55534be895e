import { existsSync, readFileSync } from 'node:fs';
import { isIPv4 } from 'node:net';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { checkServerIdentity, type ConnectionOptions, type SecureVersion } from 'node:tls';
import type { PostgresServer, PostgresUrl } from './postgres-url.js';

/** Whether each try at a server uses TLS, in order. The other modes always do. */
const TRIES: Record<string, boolean[]> = {
  disable: [false],
  allow: [false, true],
  prefer: [true, false],
};

export function isLocal({ address }: PostgresServer): boolean {
  return isIPv4(address) ? address.startsWith('127.') : /^(\/|localhost$|::1$)/i.test(address);
}

/** @param isSecure Then only `sslmode=disable` lets data leave the machine without TLS. */
export function tlsTries(url: PostgresUrl, server: PostgresServer, isSecure: boolean): boolean[] {
  if (server.address.startsWith('/')) return [false];
  if (isSecure && !isLocal(server) && url.sslmode !== 'disable') return [true];
  return TRIES[url.sslmode] ?? [true];
}

/** The files are read for each connection, so they can be replaced while a service runs. */
export function tlsOptions(url: PostgresUrl, server: PostgresServer): ConnectionOptions {
  const { sslmode, sslrootcert } = url;
  const ca = sslrootcert === 'system' ? undefined : readFile(url, 'sslrootcert', 'root.crt');
  if (!ca && sslmode === 'verify-ca')
    throw new Error('sslmode=verify-ca needs the authority in sslrootcert or PGSSLROOTCERT');
  const cert = readFile(url, 'sslcert', 'postgresql.crt');
  return {
    ca,
    crl: ca && readFile(url, 'sslcrl', 'root.crl'),
    cert,
    key: cert && readFile(url, 'sslkey', 'postgresql.key'),
    passphrase: url.sslpassword,
    minVersion: url.ssl_min_protocol_version as SecureVersion | undefined,
    maxVersion: url.ssl_max_protocol_version as SecureVersion | undefined,
    // Given an authority, libpq checks the chain in every mode.
    rejectUnauthorized: ca !== undefined || sslmode === 'verify-full',
    checkServerIdentity: (_, certificate) =>
      sslmode === 'verify-full' ? checkServerIdentity(server.name, certificate) : undefined,
  };
}

function readFile(
  url: PostgresUrl,
  parameter: 'sslrootcert' | 'sslcrl' | 'sslcert' | 'sslkey',
  usualName: string,
): Buffer | undefined {
  const path = url[parameter] ?? join(homedir(), '.postgresql', usualName);
  if (!url[parameter] && !existsSync(path)) return undefined;
  try {
    return readFileSync(path);
  } catch (cause) {
    throw new Error(`${parameter} cannot be read: ${(cause as Error).message}`, { cause });
  }
}

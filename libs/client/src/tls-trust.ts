import { isIP } from 'node:net';
import { checkServerIdentity } from 'node:tls';
import { credentials, type ChannelCredentials } from '@grpc/grpc-js';

export interface TlsTrust {
  /** In PEM. By default, the authorities that Node trusts. */
  ca?: Buffer;
  /** The name to expect in the server's certificate, if not the one in its address. */
  serverName?: string;
}

function hostsOf(address: string): string[] {
  return address.split(',').map((one) => one.replace(/:\d+$/, '').replace(/^\[|\]$/g, ''));
}

/** TLS's greeting may not name an IP address. */
export function greetingName(address: string, { serverName }: TlsTrust): string {
  const name = serverName ?? hostsOf(address)[0]!;
  return isIP(name) ? 'entente' : name;
}

export function tlsCredentials(address: string, { ca, serverName }: TlsTrust): ChannelCredentials {
  const names = serverName ? [serverName] : hostsOf(address);
  return credentials.createSsl(ca, null, null, {
    checkServerIdentity(_, certificate) {
      const mismatches = names.map((name) => checkServerIdentity(name, certificate));
      return mismatches.every(Boolean) ? mismatches[0] : undefined;
    },
  });
}

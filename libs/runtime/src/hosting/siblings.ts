// How the replicas of one service reach each other, for a service whose replicas do. Each learns its
// own address here, and tells the others through the database, so no setting has to list them.
import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import { openConnection, type TlsTrust } from '@entente/client';
import type { Siblings } from '../service-definition.js';

export interface Listener {
  host: string;
  /** Undefined until the gRPC port is open. */
  port: () => number | undefined;
  /** HOST or HOST:PORT, in place of those. */
  advertised: string;
  /** In secure mode: a name in its certificate, and whom to trust for the others'. */
  tls: { ownName(): string; ca(): TlsTrust['ca'] } | undefined;
}

export function siblingsOf({ host, port, advertised, tls }: Listener): Siblings {
  const hasOwnPort = /:\d+$/.test(advertised) && !isIP(advertised);
  return {
    own(seenAs) {
      if (!port()) return undefined;
      const name = advertised || reachableHost(host, seenAs);
      const address = hasOwnPort ? name : `${isIP(name) === 6 ? `[${name}]` : name}:${port()}`;
      return { address, serverName: tls?.ownName() ?? '' };
    },
    // As a service's, the call does not keep its space awake.
    dial: ({ address, serverName }, space) =>
      openConnection(address, {
        service: 'replica',
        space,
        tls: tls && { ca: tls.ca(), serverName },
      }),
  };
}

/** Of a machine's addresses, the one that leads to the database is the likeliest to lead to the others. */
function reachableHost(host: string, seenAs: string): string {
  if (host !== '0.0.0.0' && host !== '::') return host;
  const outer = Object.values(networkInterfaces())
    .flatMap((found = []) => found)
    .filter(
      ({ internal, family, scopeid }) =>
        !internal && !scopeid && (family === 'IPv4' || host === '::'),
    );
  const best =
    outer.find(({ address }) => address === seenAs) ??
    outer.find(({ family }) => family === 'IPv4') ??
    outer[0];
  return best?.address ?? '127.0.0.1';
}

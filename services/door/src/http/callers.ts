// Who an HTTP request is from.
import { createHash } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  ANONYMOUS_PREFIX,
  bearerIn,
  originOf,
  spaceNameOf,
  unauthenticated,
  type Origin,
} from '@entente/contracts';
import { checkHost, checkOrigin, type SiteAddresses } from '@entente/runtime';
import type { Door } from '../door.js';
import { whenClosed } from './front.js';

export interface OutsideCaller {
  /** For `Actor.onBehalfOf`. */
  origin: Origin;
  /** The one space that its token is good in. Undefined in open mode, where the request says. */
  space: string | undefined;
  /** If its token is an API key. */
  keyId?: string | undefined;
}

/** Refuses, with PERMISSION_DENIED, a request that another site's page has made. */
export function checkSite(door: Door, { headers }: IncomingMessage): void {
  const origins = [door.publicUrl(), ...door.settings.doorOrigins];
  const site: SiteAddresses = { name: 'the door', origins, setting: '--door-origins' };
  if (!door.isSecure) checkHost(headers, site);
  checkOrigin(headers, site, door.isSecure);
}

/**
 * Call it before entering a space, so that a stranger wakes none. If the token is revoked or expires
 * before the response has ended, the connection is broken.
 *
 * @param home The door of the space `default`.
 * @throws UNAUTHENTICATED, RESOURCE_EXHAUSTED after many of those, or PERMISSION_DENIED as `checkSite` does.
 */
export async function callerOf(
  home: Door,
  request: IncomingMessage,
  response: ServerResponse,
  protocol: 'a2a' | 'mcp',
): Promise<OutsideCaller> {
  checkSite(home, request);
  const { gate } = home;
  const token = bearerIn(request.headers.authorization);
  if (!gate)
    return {
      origin: { agent: unprovedName(token), trust: 'TRUST_ASSERTED', dialect: protocol },
      space: undefined,
    };
  if (!token) throw unauthenticated('send a key in the header "Authorization: Bearer KEY"');
  const caller = await gate.admitBearer(token, request.socket.remoteAddress ?? '');
  whenClosed(
    response,
    gate.watch(caller, () => response.destroy()),
  );
  if (response.destroyed) throw unauthenticated('the key has been revoked, or its caller has gone');
  const origin = Object.assign(originOf(caller), { dialect: protocol });
  return { origin, space: spaceNameOf(caller), keyId: caller.apiKeyId };
}

/** Open mode checks no token. Callers that send none are one, and any token makes another. */
function unprovedName(token: string): string {
  const mark = token && createHash('sha256').update(token).digest('hex').slice(0, 20);
  return `${ANONYMOUS_PREFIX}door${mark ? `-${mark}` : ''}`;
}

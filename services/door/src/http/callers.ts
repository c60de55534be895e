// Who an HTTP request is from.
import { createHash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { ANONYMOUS_PREFIX, unauthenticated, type Origin } from '@entente/contracts';
import { checkHost, checkOrigin, type SiteAddresses } from '@entente/runtime';
import type { Door } from '../door.js';

export interface OutsideCaller {
  /** For `Actor.onBehalfOf`. */
  origin: Origin;
  /** The one space that its token is good in. Undefined in open mode, where the request says. */
  space: string | undefined;
}

/** Refuses, with PERMISSION_DENIED, a request that another site's page has made. */
export function checkSite(door: Door, { headers }: IncomingMessage): void {
  const origins = [door.publicUrl(), ...door.settings.doorOrigins];
  const site: SiteAddresses = { name: 'the door', origins, setting: '--door-origins' };
  if (!door.isSecure) checkHost(headers, site);
  checkOrigin(headers, site, door.isSecure);
}

/**
 * Call it before entering a space, so that a stranger wakes none.
 *
 * @param home The door of the space `default`.
 * @throws UNAUTHENTICATED, or PERMISSION_DENIED as `checkSite` does.
 */
export async function callerOf(
  home: Door,
  request: IncomingMessage,
  protocol: 'a2a' | 'mcp',
): Promise<OutsideCaller> {
  checkSite(home, request);
  const token = /^Bearer +(\S+) *$/i.exec(request.headers.authorization ?? '')?.[1];
  if (!home.isSecure)
    return {
      origin: { agent: unprovedName(token), trust: 'TRUST_ASSERTED', dialect: protocol },
      space: undefined,
    };
  if (!token) throw unauthenticated('send a key in the header "Authorization: Bearer KEY"');
  return provedCaller(home, token, protocol);
}

/** Open mode checks no token. Callers that send none are one, and any token makes another. */
function unprovedName(token: string | undefined): string {
  const mark = token && createHash('sha256').update(token).digest('hex').slice(0, 20);
  return `${ANONYMOUS_PREFIX}door${mark ? `-${mark}` : ''}`;
}

function provedCaller(_home: Door, _token: string, _protocol: string): Promise<OutsideCaller> {
  return Promise.reject(unauthenticated('the bearer token is not one that this platform knows'));
}

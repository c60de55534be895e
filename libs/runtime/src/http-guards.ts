// Keeps other sites' pages, in the browser of someone who can reach the HTTP port, from using it.
import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { denied, type StatusError } from '@entente/contracts';

export interface SiteAddresses {
  /** What a sentence calls it. */
  name: string;
  /** Its addresses, besides those with localhost or an IP address. */
  origins: readonly string[];
  /** The flag that adds to those. */
  setting: string;
}

/**
 * Any site can point a name of its own at this machine, and its scripts then count as ours. It
 * cannot do so with an address or with localhost.
 */
export function checkHost({ host = '' }: IncomingHttpHeaders, site: SiteAddresses): void {
  const name = URL.canParse(`http://${host}`) ? new URL(`http://${host}`).hostname : '';
  if (name === 'localhost' || isIP(name.replace(/^\[|\]$/g, ''))) return;
  if (site.origins.some((origin) => new URL(origin).hostname === name)) return;
  throw refused(site, `does not answer to the host ${JSON.stringify(host)}`);
}

/** Refuses a call that another site's page has made. */
export function checkOrigin(
  headers: IncomingHttpHeaders,
  site: SiteAddresses,
  isSecure: boolean,
): void {
  const { origin, host } = headers;
  const own = `${isSecure ? 'https' : 'http'}://${host}`;
  if (origin !== undefined && origin !== own && !site.origins.includes(origin))
    throw refused(site, `takes no calls from a page at ${JSON.stringify(origin)}`);
}

function refused({ name, setting }: SiteAddresses, reason: string): StatusError {
  return denied(`${name} ${reason}; if that is its address, add it to ${setting}`);
}

import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { denied, invalid, StatusError } from '@entente/contracts';

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no policy allowed, nothing can turn a string into markup.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

export const SECURITY_HEADERS = {
  'content-security-policy': POLICY.join('; '),
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cross-origin-resource-policy': 'same-origin',
  'cache-control': 'no-store',
};

/**
 * Any site can point a name of its own at this machine, and its scripts then count as ours. It
 * cannot do so with an address or with localhost.
 */
export function checkHost({ host = '' }: IncomingHttpHeaders, origins: readonly string[]): void {
  const name = URL.canParse(`http://${host}`) ? new URL(`http://${host}`).hostname : '';
  if (name === 'localhost' || isIP(name.replace(/^\[|\]$/g, ''))) return;
  if (origins.some((origin) => new URL(origin).hostname === name)) return;
  throw refused(`the console does not answer to the host ${JSON.stringify(host)}`);
}

/** Refuses a call that another site's page has made. */
export function checkOrigin(
  headers: IncomingHttpHeaders,
  origins: readonly string[],
  isSecure: boolean,
): void {
  const { origin, host } = headers;
  const own = `${isSecure ? 'https' : 'http'}://${host}`;
  if (origin !== undefined && origin !== own && !origins.includes(origin))
    throw refused(`the console takes no calls from a page at ${JSON.stringify(origin)}`);
  // A form cannot send this type, and another site's script would have to ask first.
  if (!/^application\/json\s*(;|$)/i.test(headers['content-type'] ?? ''))
    throw invalid('a call must have the type application/json');
}

function refused(reason: string): StatusError {
  return denied(`${reason}; if that is its address, add it to --console-origins`);
}

import { CasaError } from './casa-error.js';
import { parseJavaInt, trim } from './java.js';

/** The written parts of a URL. An absent one is empty, or 0 for the port. */
export interface UrlParts {
  readonly user: string;
  readonly host: string;
  readonly port: number;
  readonly path: string;
  readonly fragment: string;
  readonly data: string;
}

const SCHEME = /^([a-z][a-z\d+.-]*):\/\//i;
const HOST = /^[\w.-]+$/;
const DIGITS = /^\d+$/;

/** An address may be as long as a frame, and errors end up in logs. */
const MAX_EXCERPT_LENGTH = 120;

export function splitUrl(text: string, localHost: string): UrlParts {
  const address = trim(text).replace(/[ \p{Cc}]/gu, escapeCharacter);
  if (address === '') throw malformed(text, 'it is empty');
  if (address.startsWith('(')) {
    throw malformed(text, 'an address starting with "(" is Lisp, which is never evaluated');
  }
  const scheme = SCHEME.exec(address);
  if (scheme && scheme[1]!.toLowerCase() !== 'casa') {
    throw malformed(text, 'its scheme is not casa');
  }

  // Unlike on the web the data comes last, and may itself hold a `#`.
  const [beforeData, data = ''] = cut(address.slice(scheme?.[0].length ?? 0), '?');
  const [beforeFragment, fragment = ''] = cut(beforeData, '#');
  const [authority, path = ''] = cut(beforeFragment, '/');
  const userEnd = authority.indexOf('@');
  const user = userEnd < 0 ? '' : authority.slice(0, userEnd);
  const endpoint = authority.slice(userEnd + 1);
  if (endpoint.startsWith('[')) throw malformed(text, 'CASA has no IPv6 addresses');

  const [givenHost, portText] = DIGITS.test(endpoint) ? ['', endpoint] : cut(endpoint, ':');
  const host = givenHost || localHost;
  if (!HOST.test(host) || DIGITS.test(host)) {
    throw malformed(text, 'its host is neither an IPv4 address nor a name');
  }
  const signedPort = portText === undefined ? 0 : parseJavaInt(portText);
  if (signedPort === undefined) throw malformed(text, 'its port is not a 32-bit number');
  const port = Math.max(signedPort, 0);
  if (path.includes('@')) throw malformed(text, 'its path holds "@"');
  if (port === 0 && path.includes(':')) {
    throw malformed(text, 'its path holds ":" although it has no port');
  }
  return { user, host, port, path, fragment, data };
}

export function joinUrl({ user, host, port, path, fragment, data }: UrlParts): string {
  return (
    `casa://${user && `${user}@`}${host}${port === 0 ? '' : `:${port}`}` +
    `${path && `/${path}`}${fragment && `#${fragment}`}${data && `?${data}`}`
  );
}

/** The entries of a URL's data. A key without a value has the empty one. */
export function splitData(data: string): Map<string, string> {
  const entries = new Map<string, string>();
  if (data === '') return entries;
  for (const entry of data.split(/&(?!amp;)/)) {
    const [key, value = ''] = cut(entry, '=');
    entries.set(key, value.replaceAll('&amp;', '&'));
  }
  return entries;
}

function cut(text: string, separator: string): [before: string, after?: string] {
  const at = text.indexOf(separator);
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + 1)];
}

function escapeCharacter(character: string): string {
  return `%${character.charCodeAt(0).toString(16).padStart(2, '0')}`;
}

function malformed(text: string, cause: string): CasaError {
  const excerpt = text.length > MAX_EXCERPT_LENGTH ? `${text.slice(0, MAX_EXCERPT_LENGTH)}…` : text;
  return new CasaError('malformed', `Malformed CASA URL ${JSON.stringify(excerpt)}: ${cause}`);
}

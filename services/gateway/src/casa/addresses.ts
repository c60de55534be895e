import { isIPv4 } from 'node:net';
import { CasaUrl, decodeSegment, encodeSegment, isSafeValue } from '@entente/casa';
import { StatusError } from '@entente/contracts';

/** The type under which the gateway presents the platform's agents. */
const GATEWAY_DIRECTORY = 'entente/Agent/';
/** URLs are kept in memory and in agents' attributes. */
const MAX_URL_LENGTH = 1000;

/**
 * Reads an address that is fit to be written back: it names no proxy, and stays in its place.
 *
 * @param localAddress The host of a URL that has none.
 */
export function readUrl(key: string, raw: string | undefined, localAddress: string): CasaUrl {
  if (!raw) throw new StatusError('INVALID_ARGUMENT', `the message has no :${key}`);
  if (raw.length > MAX_URL_LENGTH)
    throw new StatusError('INVALID_ARGUMENT', `the :${key} is over ${MAX_URL_LENGTH} characters`);
  let url = CasaUrl.parse(raw, urlHost(localAddress));
  if (url.via !== undefined || url.indirect) url = CasaUrl.parse(url.toString().split('?')[0]!);
  if (!isSafeValue(url.toString()))
    throw new StatusError('INVALID_ARGUMENT', `the :${key} has an unclosed quote or parenthesis`);
  return url;
}

/** CASA has no IPv6 addresses. */
export function urlHost(address: string): string {
  return isIPv4(address) ? address : '127.0.0.1';
}

export function endpointOf(url: CasaUrl): string {
  return `${url.host}:${url.port}`;
}

/** Empty for a URL that names only a host and port. */
export function nameIn(url: CasaUrl): string {
  return decodeSegment(url.name ?? '');
}

export function gatewayUrl(endpoint: string, agent: string): string {
  return `casa://${endpoint}/${GATEWAY_DIRECTORY}${encodeSegment(agent)}`;
}

/** Whether a gateway made this URL up. As a sender, it means that we have dialled ourselves. */
export function isGatewayUrl(url: CasaUrl): boolean {
  return url.directory === GATEWAY_DIRECTORY;
}

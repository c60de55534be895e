import { isIPv4 } from 'node:net';
import { CasaUrl, decodeSegment, encodeSegment, isSafeValue } from '@entente/casa';
import { invalid } from '@entente/contracts';
import { LRUCache } from 'lru-cache';

/** The type under which the gateway presents the platform's agents. */
export const GATEWAY_DIRECTORY = 'entente/Agent/';
export const DOMAIN_DIRECTORY = 'casa/CooperationDomain/';
const LAC_PATH = 'casa/LAC/LAC';
const DEFAULT_LAC_PORT = 9000;
/** URLs are kept in memory and in agents' attributes. */
const MAX_URL_LENGTH = 1000;
const MAX_REMEMBERED_ADDRESSES = 10_000;

export interface CasaAddress {
  /** Fit to be written back: it names no relay, and stays in its place. */
  url: CasaUrl;
  /** Where its `via` or `indirect` asks that messages be handed in. */
  relay: CasaUrl | undefined;
}

/** @param localAddress The host of a URL that has none. */
export function readAddress(
  key: string,
  raw: string | undefined,
  localAddress: string,
): CasaAddress {
  if (!raw) throw invalid(`the message has no :${key}`);
  if (raw.length > MAX_URL_LENGTH)
    throw invalid(`the :${key} is over ${MAX_URL_LENGTH} characters`);
  // A copy, since a slice would keep its whole frame in memory.
  const url = CasaUrl.parse(Buffer.from(raw).toString(), urlHost(localAddress));
  const relay = relayOf(url);
  return { url: withoutRelay(key, url), relay: relay && withoutRelay(key, relay) };
}

/** A `readAddress` that remembers, since nearly every frame repeats the addresses of an earlier one. */
export function cachedReadAddress(): typeof readAddress {
  const remembered = new LRUCache<string, CasaAddress>({ max: MAX_REMEMBERED_ADDRESSES });
  return (key, raw = '', localAddress) => {
    const spelling = `${localAddress} ${raw}`;
    const known = remembered.get(spelling);
    if (known) return known;
    const address = readAddress(key, raw, localAddress);
    remembered.set(spelling, address);
    return address;
  };
}

function relayOf(url: CasaUrl): CasaUrl | undefined {
  if (url.via !== undefined) return CasaUrl.parse(url.via, url.host);
  if (!url.indirect) return undefined;
  return CasaUrl.parse(`${url.host}:${url.lacPort || DEFAULT_LAC_PORT}`);
}

function withoutRelay(key: string, url: CasaUrl): CasaUrl {
  const plain = url.via !== undefined || url.indirect ? CasaUrl.parse(withoutData(url)) : url;
  if (isSafeValue(plain.toString())) return plain;
  throw invalid(`the :${key} has an unclosed quote or parenthesis`);
}

export function withoutData(url: CasaUrl): string {
  return url.toString().split('?')[0]!;
}

/** CASA has no IPv6 addresses. */
export function urlHost(address: string): string {
  return isIPv4(address) ? address : '127.0.0.1';
}

/** An agent listens on every interface, so all of these lead to the same one. */
export function isLoopback(host: string): boolean {
  return /^(?:127\.[\d.]+|0\.0\.0\.0|::1|localhost)$/i.test(host);
}

export function endpointOf(url: CasaUrl): string {
  return `${url.host}:${url.port}`;
}

/** Empty for a URL that names only a host and port. */
export function nameIn(url: CasaUrl): string {
  const { name = '' } = url;
  return name.includes('%') ? decodeSegment(name) : name;
}

export function gatewayUrl(endpoint: string, agent: string): string {
  return `casa://${endpoint}/${GATEWAY_DIRECTORY}${encodeSegment(agent)}`;
}

export function domainUrl(endpoint: string, group: string): string {
  return `casa://${endpoint}/${DOMAIN_DIRECTORY}${encodeSegment(group)}`;
}

export function lacUrl(endpoint: string): string {
  return `casa://${endpoint}/${LAC_PATH}`;
}

export function isLacUrl(url: CasaUrl): boolean {
  return url.name === undefined || url.path === LAC_PATH;
}

/** Whether a gateway made this URL up. As a sender, it means that our own frame has come back. */
export function isGatewayUrl(url: CasaUrl): boolean {
  return url.directory === GATEWAY_DIRECTORY;
}

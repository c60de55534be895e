import { checkAmount, invalid, nameKey, shown } from '@entente/contracts';
import { MAX_RESPONSE_BYTES } from '../delivery/mail-source.js';
import type { SortedMap } from '../routing/maps.js';

export const MAX_PAGE_SIZE = 1000;

export interface PageRequest {
  pageSize: number;
  pageToken: string;
}

export function pageSizeOf(requested: number, byDefault: number): number {
  return Math.min(requested || byDefault, MAX_PAGE_SIZE);
}

export function keyOfName({ name }: { name: string }): string {
  return nameKey(name);
}

/** Those with the names, or if none is given, all from the page's start. In order of key. */
export function namedOrAll<T extends { name: string }>(
  all: SortedMap<T>,
  { names, pageToken }: { names: string[]; pageToken: string },
  find = (name: string): T | undefined => all.get(nameKey(name)),
): Iterable<T> {
  const named = names.flatMap((name) => find(name) ?? []);
  return names.length > 0 ? sortedBy(named, keyOfName) : all.from(pageToken);
}

/** Each once. */
export function sortedBy<T>(items: Iterable<T>, keyOf: (item: T) => string): T[] {
  return [...new Set(items)]
    .map((item) => ({ item, key: keyOf(item) }))
    .sort((a, b) => (a.key < b.key ? -1 : 1))
    .map(({ item }) => item);
}

/**
 * The token is the last key of the page before, so paging holds up while items come and go.
 *
 * @param sorted In order of key. It is read no further than one item past the page.
 */
export function pageOf<T>(
  sorted: Iterable<T>,
  keyOf: (item: T) => string,
  { pageSize, pageToken }: PageRequest,
  bytesOf: (item: T) => number = () => 0,
): { page: T[]; nextPageToken: string } {
  const size = pageSizeOf(pageSize, MAX_PAGE_SIZE);
  const page: T[] = [];
  let bytes = 0;
  for (const item of sorted) {
    if (keyOf(item) <= pageToken) continue;
    if (page.length >= size || ((bytes += bytesOf(item)) > MAX_RESPONSE_BYTES && page.length > 0))
      return { page, nextPageToken: keyOf(page.at(-1)!) };
    page.push(item);
  }
  return { page, nextPageToken: '' };
}

export function numberInToken(pageToken: string): number {
  if (!/^\d{0,15}$/.test(pageToken))
    throw invalid(`the page token ${shown(pageToken)} is not one that this call gave`);
  return Number(pageToken);
}

export function checkIds(ids: readonly number[]): void {
  if (ids.length > MAX_PAGE_SIZE)
    throw invalid(`there are ${ids.length} ids; one call takes ${MAX_PAGE_SIZE}`);
  for (const id of ids) checkAmount('an id', id);
}

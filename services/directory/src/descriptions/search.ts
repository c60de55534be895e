import { nameKey } from '@entente/contracts';
import type { Queryable } from '@entente/store';
import type { ReadLimits } from './read-limits.js';
import type { Entry } from './rules/entry.js';
import type { Filter } from './rules/filter.js';
import type { Probe } from './rules/terms.js';
import { compareKeys, countByTerm, findKeys, findKeysByTerm, readEntries } from './sql/entries.js';

/** Enough to tell a rare term from a common one. */
const COUNTED_AT_MOST = 2000;
const MIN_READ_AT_ONCE = 32;
const MAX_READ_AT_ONCE = 256;
/** Keys are small, but an entry may have `--max-description-size`. */
const ENTRIES_AT_ONCE = 64;
/** Bounds the work of one page, when the index leaves much to the filter. */
const MAX_EXAMINED = 5000;
/** Well under the 4 MiB that gRPC clients take by default. */
const MAX_PAGE_BYTES = 2 * 1024 * 1024;

export interface Page {
  entries: Entry[];
  /** The key to go on after, unless this is the end. */
  last: string | undefined;
}

interface Source {
  reader: Queryable;
  readLimits: ReadLimits;
}

/** The matching entries after this key, by name. */
export async function searchPage(
  { reader: database, readLimits }: Source,
  filter: Filter,
  after: string,
  size: number,
): Promise<Page> {
  if (filter.name !== undefined) {
    const named =
      compareKeys(filter.name, after) > 0 ? await readEntries(database, [filter.name]) : [];
    return { entries: await matching(filter, named.values(), readLimits), last: undefined };
  }
  const driver = await narrowest(database, filter.probes);
  const others = filter.probes.flatMap((probes) =>
    probes !== driver && probes.length === 1 && !probes[0]!.isPrefix ? [probes[0]!.term] : [],
  );
  const limit = Math.min(Math.max(size + 1, MIN_READ_AT_ONCE), MAX_READ_AT_ONCE);
  const entries: Entry[] = [];
  let bytes = 0;
  let last = after;
  for (let examined = 0; examined < MAX_EXAMINED; examined += limit) {
    const range = { prefix: filter.namePrefix, after: last, limit };
    const lists = await Promise.all(
      driver?.map((probe) => findKeysByTerm(database, probe, others, range)) ?? [
        findKeys(database, range),
      ],
    );
    const keys = merged(lists, limit);
    for (let from = 0; from < keys.length; from += ENTRIES_AT_ONCE) {
      const some = keys.slice(from, from + ENTRIES_AT_ONCE);
      const found = await readLimits.inTurn(async () => {
        if (readLimits.isSliceOver()) await readLimits.nextSlice();
        const read = await readEntries(database, some);
        return matching(
          filter,
          some.flatMap((key) => read.get(key) ?? []),
          readLimits,
        );
      });
      for (const entry of found) {
        bytes += Buffer.byteLength(JSON.stringify(entry));
        if (entries.length === size || (entries.length > 0 && bytes > MAX_PAGE_BYTES))
          return { entries, last };
        entries.push(entry);
        last = nameKey(entry.description.name);
      }
      last = some.at(-1)!;
    }
    if (lists.every(({ length }) => length < limit)) return { entries, last: undefined };
  }
  return { entries, last };
}

export async function* searchAll(source: Source, filter: Filter): AsyncGenerator<Entry[]> {
  for (let after: string | undefined = ''; after !== undefined;) {
    const page = await searchPage(source, filter, after, MAX_READ_AT_ONCE - 1);
    yield page.entries;
    after = page.last;
  }
}

async function matching(
  filter: Filter,
  entries: Iterable<Entry>,
  limits: ReadLimits,
): Promise<Entry[]> {
  const found: Entry[] = [];
  for (const entry of entries)
    if (await filter.matches(entry.description, limits)) found.push(entry);
  return found;
}

/** Of equally common ones an exact term is best, since its rows are in the order of their names. */
async function narrowest(database: Queryable, choices: Probe[][]): Promise<Probe[] | undefined> {
  if (choices.length <= 1) return choices[0];
  const hasPrefix = (probes: Probe[]): number => Number(probes.some(({ isPrefix }) => isPrefix));
  let [best, fewest] = [choices[0], Infinity];
  // A union comes first, as only a single term can be checked in passing.
  for (const probes of choices.toSorted(
    (a, b) => hasPrefix(a) - hasPrefix(b) || b.length - a.length,
  )) {
    const limit = Math.min(fewest, COUNTED_AT_MOST);
    const counts = await Promise.all(probes.map((probe) => countByTerm(database, probe, limit)));
    const count = Math.min(
      limit,
      counts.reduce((sum, one) => sum + one),
    );
    if (count < fewest) [best, fewest] = [probes, count];
    if (fewest <= MIN_READ_AT_ONCE) break;
  }
  return best;
}

/** In order and each once, as far as every list that was cut short has got. */
function merged(lists: string[][], limit: number): string[] {
  const filled = lists.filter(({ length }) => length > 0);
  if (filled.length <= 1) return [...new Set(filled[0])];
  const keys = [...new Set(filled.flat())].sort(compareKeys);
  const ends = filled.filter(({ length }) => length === limit).map((list) => list.at(-1)!);
  return keys.slice(0, Math.min(keys.length, ...ends.map((end) => keys.indexOf(end) + 1)));
}

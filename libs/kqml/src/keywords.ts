// Finds keywords in a list that may mix plain elements in with them, as `(seen twice :who kim)` does.
// From a given start, each keyword takes the next element as its value, even another keyword.
import type { Expression } from './expression.js';
import { isKeyword, sameWord } from './word.js';

type List = readonly Expression[];

/** A longer list gets a table, so that many look-ups do not each go through it. */
const MAX_SCANNED_LENGTH = 32;

const tables = new WeakMap<List, KeywordTable>();

/** @param keyword In upper case. */
export function valueOfKeyword(list: List, from: number, keyword: string): Expression | undefined {
  if (list.length > MAX_SCANNED_LENGTH) return list[tableOf(list).find(from, keyword) + 1];
  for (let at = from; at < list.length; at++) {
    if (!isKeyword(list[at])) continue;
    if (sameWord(list[at++], keyword)) return list[at];
  }
  return undefined;
}

/** In upper case: all that `valueOfKeyword` could find, from whatever start. */
export function keywordsIn(list: List): Iterable<string> {
  return tableOf(list).keywords;
}

function tableOf(list: List): KeywordTable {
  if (list.length <= MAX_SCANNED_LENGTH) return new KeywordTable(list);
  if (!tables.has(list)) tables.set(list, new KeywordTable(list));
  return tables.get(list)!;
}

/** In a run of keywords the first is a key, the second its value, and so on, unless the start is inside the run. */
class KeywordTable {
  readonly #length: number;
  /** By keyword: where it is a key, and where it is a value, in rising order. */
  readonly #positions = new Map<string, [keys: number[], values: number[]]>();
  /** By the position of a keyword that is a value: where its run ends. */
  readonly #runEnds = new Map<number, number>();

  constructor(list: List) {
    this.#length = list.length;
    for (let start = 0, end = 0; start < list.length; start = ++end) {
      while (isKeyword(list[end])) end++;
      for (let at = start; at < end; at++) {
        const keyword = (list[at] as string).toUpperCase();
        const positions = this.#positions.get(keyword) ?? [[], []];
        const isValue = (at - start) % 2 === 1;
        positions[isValue ? 1 : 0].push(at);
        if (isValue) this.#runEnds.set(at, end);
        this.#positions.set(keyword, positions);
      }
    }
  }

  get keywords(): Iterable<string> {
    return this.#positions.keys();
  }

  /** The list's length if the keyword is not there. */
  find(from: number, keyword: string): number {
    const [keys, values] = this.#positions.get(keyword) ?? [[], []];
    const runEnd = this.#runEnds.get(from) ?? from;
    const inRun = firstFrom(values, from) ?? runEnd;
    return inRun < runEnd ? inRun : (firstFrom(keys, runEnd) ?? this.#length);
  }
}

function firstFrom(rising: readonly number[], least: number): number | undefined {
  let [low, high] = [0, rising.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (rising[middle]! < least) low = middle + 1;
    else high = middle;
  }
  return rising[low];
}

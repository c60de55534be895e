import type { Row } from '../log/entry.js';

/** Decoded, small messages take about four times their size. */
const MAX_TOTAL_BYTES = 24 * 1024 * 1024;
/** What one more reader of a shared message adds. */
const BYTES_PER_COPY = 16;

/** Bounds all readers' buffers together. Those that were used longest ago are emptied first. */
export class RowBuffers {
  readonly #byLastUse = new Set<RowBuffer>();
  /**
   * Rows that share their messages count once. No other row is put here: a Map's discarded tables
   * would keep its mail alive until the next full collection.
   */
  readonly #users = new Map<object, number>();
  #bytes = 0;

  count({ entries, sharedEntries, bytes }: Row, change: 1 | -1): void {
    const isOnlyUser = !sharedEntries || this.#countUser(sharedEntries, change);
    this.#bytes += change * (entries.length * BYTES_PER_COPY + (isOnlyUser ? bytes : 0));
  }

  makeRoomFor(buffer: RowBuffer): void {
    this.#byLastUse.delete(buffer);
    if (this.#bytes > MAX_TOTAL_BYTES)
      for (const other of this.#byLastUse) {
        other.clear();
        if (this.#bytes <= MAX_TOTAL_BYTES) break;
      }
    this.#byLastUse.add(buffer);
  }

  forget(buffer: RowBuffer): void {
    this.#byLastUse.delete(buffer);
  }

  /** Says whether it is the body's first user that comes, or its last that goes. */
  #countUser(body: object, change: 1 | -1): boolean {
    const before = this.#users.get(body) ?? 0;
    if (before + change > 0) this.#users.set(body, before + change);
    else this.#users.delete(body);
    return before === 0 || before + change === 0;
  }
}

/** The mail just ahead of one reader, which spares reading it back. It may be emptied at any time. */
export class RowBuffer {
  bytes = 0;
  readonly #all: RowBuffers;
  #rows: Row[] = [];

  constructor(all: RowBuffers) {
    this.#all = all;
  }

  append(row: Row): void {
    this.#rows.push(row);
    this.bytes += row.bytes;
    this.#all.count(row, 1);
    this.#all.makeRoomFor(this);
  }

  /** Puts rows that were read back ahead of the later ones that it has. */
  prepend(rows: readonly Row[]): void {
    const lastFirst = rows.at(-1)?.first ?? 0;
    const later = this.#rows.filter(({ first }) => first > lastFirst);
    this.clear();
    for (const row of [...rows, ...later]) this.append(row);
  }

  /** Drops the rows that end before the position, and gives the first of the rest. */
  advanceTo(position: number): Row | undefined {
    for (let row = this.#rows[0]; row; row = this.#rows[0]) {
      if (position < row.first + row.entries.length) return row;
      this.#rows.shift();
      this.bytes -= row.bytes;
      this.#all.count(row, -1);
    }
    return undefined;
  }

  clear(): void {
    for (const row of this.#rows) this.#all.count(row, -1);
    this.#rows = [];
    this.bytes = 0;
    this.#all.forget(this);
  }
}

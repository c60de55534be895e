import type { Entry, Row } from './entry.js';

const MAX_ROWS = 100_000;
/** Those nearest the front of an inbox are needed first. */
const MAX_ROWS_PER_INBOX = 2000;
const MAX_MAIL_BYTES = 8 * 1024 * 1024;

export interface KnownRow {
  first: number;
  last: number;
  bytes: number;
  sharedId: number | undefined;
  entries: Entry[] | undefined;
}

/**
 * Stored rows that were lately written or read, so that a commit can delete them, and lease or move
 * their mail, without asking the store. Any may be missing, and some may have been deleted.
 */
export class KnownRows {
  /** By inbox id, in order. */
  readonly #rows = new Map<number, KnownRow[]>();
  #count = 0;
  #mailBytes = 0;

  /** @param withMail Whether to keep their messages too, and not only their sizes. */
  add(inboxId: number, added: readonly Row[], withMail = false): void {
    if (added.length === 0) return;
    if (this.#count > MAX_ROWS || this.#mailBytes > MAX_MAIL_BYTES) {
      this.#rows.clear();
      this.#count = this.#mailBytes = 0;
    }
    const rows = this.#rows.get(inboxId) ?? [];
    this.#rows.set(inboxId, rows);
    for (const { first, entries, bytes, sharedId } of added) {
      const at = indexFor(rows, first);
      const isKnown = rows[at]?.first === first;
      const keepsMail = withMail && bytes <= MAX_MAIL_BYTES / 8;
      if (isKnown && !keepsMail) continue;
      const last = first + entries.length - 1;
      const row = { first, last, bytes, sharedId, entries: keepsMail ? entries : undefined };
      this.#tally([row], 1);
      this.#tally(rows.splice(at, Number(isKnown), row), -1);
    }
    if (rows.length > MAX_ROWS_PER_INBOX) this.#tally(rows.splice(MAX_ROWS_PER_INBOX), -1);
  }

  holding(inboxId: number, position: number): KnownRow | undefined {
    const rows = this.#rows.get(inboxId);
    const row = rows?.[indexFor(rows, position)];
    return row && row.first <= position ? row : undefined;
  }

  /** Whether it has the row of every position from `from` up to `to`. */
  covers(inboxId: number, from: number, to: number): boolean {
    for (let at = from; at < to;) {
      const row = this.holding(inboxId, at);
      if (!row) return false;
      at = row.last + 1;
    }
    return true;
  }

  /** Forgets the rows that lie wholly from `from` up to `to`, and returns them. */
  remove(inboxId: number, from = 0, to = Infinity): KnownRow[] {
    const rows = this.#rows.get(inboxId);
    if (!rows) return [];
    let start = indexFor(rows, from);
    if ((rows[start]?.first ?? Infinity) < from) start++;
    const removed = rows.splice(start, indexFor(rows, to) - start);
    this.#tally(removed, -1);
    if (rows.length === 0) this.#rows.delete(inboxId);
    return removed;
  }

  #tally(rows: readonly KnownRow[], sign: 1 | -1): void {
    this.#count += sign * rows.length;
    for (const { entries, bytes } of rows) if (entries) this.#mailBytes += sign * bytes;
  }
}

/** Of the first row that ends at the position or later. */
function indexFor(rows: readonly KnownRow[], position: number): number {
  let [low, high] = [0, rows.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (rows[middle]!.last < position) low = middle + 1;
    else high = middle;
  }
  return low;
}

import type { Row } from './entry.js';

const MAX_BYTES = 4 * 1024 * 1024;

/** The latest mail of screens, which is ruled on within moments, and so need not be read back. */
export class FreshRows {
  /** By inbox id, in order. */
  readonly #rows = new Map<number, Row[]>();
  #bytes = 0;

  /** Call it after each commit that changes the inbox. */
  update(inboxId: number, added: readonly Row[], oldestPosition: number): void {
    const kept: Row[] = [];
    for (const row of this.#rows.get(inboxId) ?? []) {
      if (row.first + row.entries.length > oldestPosition) kept.push(row);
      else this.#bytes -= row.bytes;
    }
    for (const row of added) {
      if (this.#bytes + row.bytes > MAX_BYTES) break;
      kept.push(row);
      this.#bytes += row.bytes;
    }
    if (kept.length > 0) this.#rows.set(inboxId, kept);
    else this.#rows.delete(inboxId);
  }

  has(inboxId: number): boolean {
    return this.#rows.has(inboxId);
  }

  holding(inboxId: number, position: number): Row | undefined {
    return this.#rows
      .get(inboxId)
      ?.find(({ first, entries }) => position >= first && position < first + entries.length);
  }
}

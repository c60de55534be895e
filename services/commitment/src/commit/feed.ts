import { nameKey, StatusError } from '@entente/contracts';
import type { Queryable } from '@entente/store';
import { MASKS, meetsMask } from '../model/index.js';
import { readChanges, type ChangeRow } from '../sql/changes.js';

const MAX_SHARED_READS = 8;

export interface Page extends ChangeRow {
  /** The name keys of the debtors for whom one of its changes left something to execute. */
  busyDebtors: Set<string>;
}

/** Tells this replica's listeners that something may have changed, here or on another replica. */
export class Feed {
  readonly #listeners = new Set<() => void>();
  /** Listeners that have kept up are all at one cursor, and so share one read. */
  readonly #reads = new Map<number, Promise<Page[]>>();

  constructor(private readonly database: Queryable) {}

  readonly notify = (): void => {
    this.#reads.clear();
    for (const listener of this.#listeners) listener();
  };

  /** Returns the clean-up. */
  listen(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** The next changes, in order. None, if there have been none since the last notice. */
  after(cursor: number): Promise<Page[]> {
    let read = this.#reads.get(cursor);
    if (read) return read;
    if (this.#reads.size >= MAX_SHARED_READS) this.#reads.clear();
    this.#reads.set(cursor, (read = this.#read(cursor)));
    return read;
  }

  async #read(cursor: number): Promise<Page[]> {
    const rows = await readChanges(this.database, cursor);
    const [first] = rows;
    const seen = first ? cursor - (first.lastCursor - first.changes.length) : 0;
    if (seen < 0)
      throw new StatusError(
        'OUT_OF_RANGE',
        `the cursor ${cursor} is too old, as only the latest changes are kept (--commitment-history-size) and none from before a restore; list again`,
      );
    first?.changes.splice(0, seen);
    return rows.map((row) => {
      const executable = row.changes.filter(([after]) => meetsMask(after, MASKS.executable));
      return { ...row, busyDebtors: new Set(executable.map(([{ debtor }]) => nameKey(debtor))) };
    });
  }
}

import type { Commit } from './commit.js';
import type { Row } from './entry.js';
import type { InboxState } from './inbox-state.js';

/** Gets an inbox's committed state, undefined once it is deleted, and any mail that came with it. */
export type InboxListener = (state: InboxState | undefined, rows: readonly Row[]) => void;

/** Tells readers what has been committed. */
export class InboxWatch {
  readonly #listeners = new Map<number, Set<InboxListener>>();

  /** Called straight after a commit has been answered, it misses no later one. Returns the clean-up. */
  watch(inboxId: number, listener: InboxListener): () => void {
    const listeners = this.#listeners.get(inboxId) ?? new Set();
    this.#listeners.set(inboxId, listeners.add(listener));
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.#listeners.delete(inboxId);
    };
  }

  publish({ mailboxes }: Commit): void {
    for (const [id, { state, rows }] of mailboxes.changes)
      for (const listener of this.#listeners.get(id) ?? []) listener(state, rows);
  }
}

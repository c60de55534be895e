import type { Database } from '@entente/store';
import type { Commit } from './commit.js';
import type { Row } from './entry.js';
import type { InboxState } from './inbox-state.js';
import type { InboxChange } from './mailboxes.js';
import { readInboxes, readRevisions } from './sql/inboxes.js';

/** Gets an inbox's committed state, undefined once it is deleted, and any mail that came with it. */
export type InboxListener = (state: InboxState | undefined, rows: readonly Row[]) => void;

/** PostgreSQL takes 8000 bytes. Past this, the other replicas are told to look at everything. */
const MAX_NOTICE_LENGTH = 7000;
const EVERYTHING = '*';

/** Tells this replica's readers what has been committed, here or on another replica. */
export class InboxWatch {
  readonly #database: Database;
  readonly #replica: string;
  readonly #watched = new Map<number, { revision: number; listeners: Set<InboxListener> }>();
  readonly #stale = new Set<number>();
  #isRefreshing = false;

  constructor(database: Database, replica: string) {
    this.#database = database;
    this.#replica = replica;
  }

  listenToReplicas(): void {
    this.#database.listen((notice) => {
      const [sender, ids] = notice.split(':');
      if (sender === this.#replica) return;
      if (ids === EVERYTHING) void this.poll();
      else this.#refresh(ids?.split(',').map(Number) ?? []);
    });
  }

  /** Call it straight after the commit that gave `known`. Returns the clean-up. */
  watch(inboxId: number, known: InboxState, listener: InboxListener): () => void {
    const watched = this.#watched.get(inboxId) ?? {
      revision: known.revision,
      listeners: new Set(),
    };
    this.#watched.set(inboxId, watched);
    watched.listeners.add(listener);
    // Another replica's notice can overtake the answer to our own commit.
    if (this.#database.kind === 'postgres') this.#refresh([inboxId], known.revision);
    return () => {
      watched.listeners.delete(listener);
      if (watched.listeners.size === 0 && this.#watched.get(inboxId) === watched)
        this.#watched.delete(inboxId);
    };
  }

  publish({ mailboxes: { changes } }: Commit): void {
    for (const [id, { state, rows }] of changes) this.#tell(id, state, rows);
    if (this.#database.kind !== 'postgres') return;
    const ids = [...changes]
      .filter(([, change]) => this.#concernsOthers(change))
      .map(([id]) => id)
      .join(',');
    if (ids)
      this.#database.notify(
        `${this.#replica}:${ids.length > MAX_NOTICE_LENGTH ? EVERYTHING : ids}`,
      );
  }

  /** Notices can be lost, and a failed commit can have happened, so this is also done on a timer. */
  async poll(): Promise<void> {
    const ids = [...this.#watched.keys()];
    const revisions =
      ids.length > 0 ? await readRevisions(this.#database, ids).catch(() => undefined) : undefined;
    if (revisions)
      this.#refresh(ids.filter((id) => revisions.get(id) !== this.#watched.get(id)?.revision));
  }

  /** An inbox with no reader may be awaited by a pull, on any replica. */
  #concernsOthers({ state, before }: InboxChange): boolean {
    const readers = [...(state?.readers ?? []), ...(before?.readers ?? [])];
    return readers.length === 0 || readers.some(({ replica }) => replica !== this.#replica);
  }

  #tell(id: number, state: InboxState | undefined, rows: readonly Row[]): void {
    const watched = this.#watched.get(id);
    if (!watched || (state && state.revision <= watched.revision)) return;
    watched.revision = state?.revision ?? Infinity;
    for (const listener of watched.listeners) listener(state, rows);
  }

  /** @param afterRevision Has the listeners told of anything later, even if some know of it. */
  #refresh(ids: readonly number[], afterRevision = Infinity): void {
    for (const id of ids) {
      const watched = this.#watched.get(id);
      if (!watched) continue;
      watched.revision = Math.min(watched.revision, afterRevision);
      this.#stale.add(id);
    }
    if (!this.#isRefreshing) void this.#readStale();
  }

  async #readStale(): Promise<void> {
    this.#isRefreshing = true;
    while (this.#stale.size > 0) {
      const ids = [...this.#stale];
      this.#stale.clear();
      // The next poll makes up for a failure.
      const states = await readInboxes(this.#database, ids).catch(() => undefined);
      if (states) for (const id of ids) this.#tell(id, states.get(id), []);
    }
    this.#isRefreshing = false;
  }
}

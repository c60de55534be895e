// A service numbers its changes under its head row's lock, and stores the latest. The feed serves
// watches from that log on every replica: it learns how far the log goes from commits here, from
// other replicas' notices and from a poll, and reads changes only when a watcher asks for them.
import { checkAmount, onAbort, StatusError, Wakeup } from '@entente/contracts';
import type { Database } from '@entente/store';
import { LRUCache } from 'lru-cache';
import type { Cancel } from '../time/clock.js';

const MAX_SHARED_READS = 8;

export interface ChangeLog<Item> {
  /** The cursor of the last change. */
  last(): Promise<number>;
  /** Some of what follows the cursor, in order. Nothing, if the very next change is not kept. */
  after(cursor: number): Promise<readonly Item[]>;
  /** An item may hold several changes, and then has the cursor of its last. */
  cursorOf(item: Item): number;
  /** For errors: the flag that says how much is kept, and what a watcher that is cut off must do. */
  flag: string;
  advice: string;
}

/** A `Lifecycle` is one. */
export interface FeedOwner {
  database: Pick<Database, 'notify' | 'listen'>;
  stopping: AbortSignal;
  stoppingError(): StatusError;
}

export class ChangeFeed<Item> {
  #cursor = 0;
  /** Where the watchers that keep up were, when the cursor last moved. */
  #previous = 0;
  #failure: Error | undefined;
  readonly #listeners = new Set<() => void>();
  readonly #reads = new LRUCache<number, Promise<readonly Item[]>>({ max: MAX_SHARED_READS });

  constructor(
    private readonly owner: FeedOwner,
    private readonly log: ChangeLog<Item>,
  ) {}

  /** That of the last change that this replica knows of. */
  get cursor(): number {
    return this.#cursor;
  }

  /** It takes the database's one listener. */
  listenToReplicas(): void {
    this.owner.database.listen((notice) => (notice ? this.saw(Number(notice)) : this.wake()));
  }

  /** Takes a cursor that is on disk. */
  saw(cursor: number): void {
    if (cursor > this.#cursor) this.#moveTo(cursor);
  }

  /**
   * Tells every replica of a commit that added to the log.
   *
   * @param items If they are at hand, with one change each. Watchers that keep up then read nothing.
   */
  committed(cursor: number, items: readonly Item[] = []): void {
    this.owner.database.notify(String(cursor));
    this.saw(cursor);
    if (items.length > 0) this.#reads.set(cursor - items.length, Promise.resolve(items));
  }

  /** Wakes the listeners of every replica, for news that is not in the log. */
  announce(): void {
    this.owner.database.notify('');
    this.wake();
  }

  /** Wakes the listeners of this replica. */
  readonly wake = (): void => {
    for (const listener of this.#listeners) listener();
  };

  /**
   * Call it on a timer, since a notice can be lost and a failed commit can have happened. While it
   * fails, so do the watches, which can then go to another replica.
   */
  async poll(): Promise<number> {
    const known = this.#cursor;
    const last = await this.log.last().catch((error: Error) => {
      this.#failure = error;
      this.wake();
      throw error;
    });
    this.#failure = undefined;
    // Less than was known before the read began means that the store has gone back.
    if (last < known && known === this.#cursor) this.#moveTo(last);
    else this.saw(last);
    return last;
  }

  /** Calls `listener` whenever there may be news. */
  listen(listener: () => void): Cancel {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** Checks a caller's cursor before its watch begins. With none, the watch begins now. */
  async startOf(given: number | undefined): Promise<number> {
    const last = await this.poll();
    const cursor = checkAmount('the cursor', given ?? last);
    if (cursor > last)
      throw this.#outOfRange(cursor, 'is ahead of the last change, as it can be after a restore');
    if (cursor < last) await this.after(cursor);
    return cursor;
  }

  /** Some of what follows a cursor that is behind the last change. Watchers share it, unchanged. */
  after(cursor: number): Promise<readonly Item[]> {
    const shared = this.#reads.get(cursor);
    if (shared) return shared;
    const read = this.log.after(cursor).then((items) => {
      if (items.length > 0) return items;
      throw this.#outOfRange(cursor, `is too old (${this.log.flag}), or from before a restore`);
    });
    this.#reads.set(cursor, read);
    const forget = (): unknown => this.#reads.delete(cursor);
    read.then(() => cursor < this.#previous && forget(), forget);
    return read;
  }

  /** The changes after the cursor, in order and with no gaps, until the signal aborts. */
  async *follow(cursor: number, signal: AbortSignal): AsyncGenerator<readonly Item[]> {
    for await (const again of this.wakeUps(signal)) {
      if (cursor >= this.#cursor) continue;
      const items = await this.after(cursor);
      cursor = this.log.cursorOf(items.at(-1)!);
      again();
      yield items;
    }
  }

  /** Yields at once, and whenever there may be news. What it yields asks for another turn. */
  async *wakeUps(signal: AbortSignal): AsyncGenerator<() => void> {
    const { stopping } = this.owner;
    const wakeup = new Wakeup();
    const { notify } = wakeup;
    const cleanUps = [this.listen(notify), onAbort(signal, notify), onAbort(stopping, notify)];
    try {
      while (!signal.aborted) {
        if (stopping.aborted) throw this.owner.stoppingError();
        if (this.#failure) throw this.#failure;
        yield notify;
        await wakeup.wait();
      }
    } finally {
      for (const cleanUp of cleanUps) cleanUp();
    }
  }

  #moveTo(cursor: number): void {
    this.#previous = this.#cursor;
    this.#cursor = cursor;
    this.#failure = undefined;
    this.#reads.clear();
    this.wake();
  }

  #outOfRange(cursor: number, problem: string): StatusError {
    return new StatusError('OUT_OF_RANGE', `the cursor ${cursor} ${problem}; ${this.log.advice}`);
  }
}

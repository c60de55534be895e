import { StatusError } from '@entente/contracts';
import type { Database, Queryable } from '@entente/store';
import { readEvents, type StoredEvent } from './sql/events.js';
import { readHead } from './sql/head.js';

/** Gets new events, or undefined if this replica has missed some. */
export type FeedListener = (events: readonly StoredEvent[] | undefined) => void;

/** Tells this replica what has been committed, here or on another. */
export class Feed {
  /** How often this replica has missed events. */
  gaps = 0;
  #position = 0;
  /** The last that were told. Watchers that keep up share them, and read nothing. */
  #latest: readonly StoredEvent[] = [];
  readonly #listeners = new Set<FeedListener>();
  readonly #byKey = new Map<string, Set<() => void>>();
  #reading: Promise<void> | undefined;
  #isStale = false;

  constructor(
    private readonly database: Database,
    private readonly reader: Queryable,
  ) {}

  get position(): number {
    return this.#position;
  }

  start(position: number): void {
    this.#position = position;
    this.database.listen((notice) => {
      if (!(Number(notice) <= this.#position)) void this.poll();
    });
  }

  /** Returns the clean-up. */
  listen(listener: FeedListener): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Calls `wake` when this agent's entry may have changed. Returns the clean-up. */
  listenFor(key: string, wake: () => void): () => void {
    const wakes = this.#byKey.get(key) ?? new Set();
    this.#byKey.set(key, wakes.add(wake));
    return () => {
      wakes.delete(wake);
      if (wakes.size === 0 && this.#byKey.get(key) === wakes) this.#byKey.delete(key);
    };
  }

  committed(events: readonly StoredEvent[]): void {
    this.database.notify(String(events.at(-1)!.position));
    if (events[0]!.position === this.#position + 1) this.#tell(events);
    else void this.poll();
  }

  /** Some of the events after a cursor that is behind `position`. */
  async after(cursor: number): Promise<readonly StoredEvent[]> {
    const skipped = cursor + 1 - (this.#latest[0]?.position ?? Infinity);
    if (skipped >= 0 && skipped < this.#latest.length) return this.#latest.slice(skipped);
    const events = await readEvents(this.reader, cursor);
    if (events.length > 0) return events;
    throw new StatusError(
      'OUT_OF_RANGE',
      `the cursor ${cursor} is too old (--directory-history), or from before a restore; search, and watch from that search's cursor`,
    );
  }

  /** Notices can be lost, and a failed commit can have happened, so this is also done on a timer. */
  poll(): Promise<void> {
    this.#isStale = true;
    return (this.#reading ??= this.#readWhileStale());
  }

  async #readWhileStale(): Promise<void> {
    while (this.#isStale) {
      this.#isStale = false;
      // The next poll makes up for a failure.
      await this.#catchUp().catch(() => {});
    }
    this.#reading = undefined;
  }

  async #catchUp(): Promise<void> {
    const { position } = await readHead(this.reader);
    while (this.#position < position) {
      const from = this.#position;
      const events = await readEvents(this.reader, from);
      if (from !== this.#position) continue;
      if (events.length > 0) this.#tell(events);
      else this.#skipTo(position);
    }
  }

  #tell(events: readonly StoredEvent[]): void {
    this.#position = events.at(-1)!.position;
    this.#latest = events;
    for (const listener of this.#listeners) listener(events);
    for (const { key } of events) for (const wake of this.#byKey.get(key) ?? []) wake();
  }

  #skipTo(position: number): void {
    this.gaps++;
    this.#position = position;
    this.#latest = [];
    for (const listener of this.#listeners) listener(undefined);
    for (const wakes of this.#byKey.values()) for (const wake of wakes) wake();
  }
}

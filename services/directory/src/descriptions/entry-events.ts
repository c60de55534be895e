import { attempts, hasCode } from '@entente/contracts';
import type { Cancel, ChangeFeed } from '@entente/runtime';
import type { StoredEvent } from './sql/head.js';

/** Gets new events, or undefined if this replica has missed some. */
type Listener = (events: readonly StoredEvent[] | undefined) => void;

/** Follows the feed once for all the parts of this replica that act on changes to entries. */
export class EntryEvents {
  /** How often this replica has missed events. */
  gaps = 0;
  readonly #listeners: Listener[] = [];
  readonly #byKey = new Map<string, Set<() => void>>();

  listen(listener: Listener): void {
    this.#listeners.push(listener);
  }

  /** Calls `wake` when this agent's entry may have changed. */
  listenFor(key: string, wake: () => void): Cancel {
    const wakes = this.#byKey.get(key) ?? new Set();
    this.#byKey.set(key, wakes.add(wake));
    return () => {
      wakes.delete(wake);
      if (wakes.size === 0 && this.#byKey.get(key) === wakes) this.#byKey.delete(key);
    };
  }

  async run(feed: ChangeFeed<StoredEvent>, stopping: AbortSignal): Promise<void> {
    let { cursor } = feed;
    for await (const attempt of attempts(stopping)) {
      try {
        for await (const events of feed.follow(cursor, stopping)) {
          attempt.reset();
          cursor = events.at(-1)!.position;
          this.#tell(events);
        }
      } catch (error) {
        if (!hasCode(error, 'OUT_OF_RANGE')) continue;
        ({ cursor } = feed);
        this.gaps++;
        this.#tell(undefined);
      }
    }
  }

  #tell(events: readonly StoredEvent[] | undefined): void {
    for (const listener of this.#listeners) listener(events);
    for (const key of events?.map(({ key }) => key) ?? this.#byKey.keys())
      for (const wake of this.#byKey.get(key) ?? []) wake();
  }
}

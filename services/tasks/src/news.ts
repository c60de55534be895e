import { attempts } from '@entente/contracts';
import type { Cancel, ChangeFeed } from '@entente/runtime';
import type { Bulletin } from './model/record.js';

/** With no bulletin, some may have been missed, so whatever is awaited must be looked at again. */
type Listener = (bulletin?: Bulletin) => void;

/** Reads the feed once for all of this replica's streams. */
export class News {
  readonly #listeners = new Set<Listener>();

  listen(listener: Listener): Cancel {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  async follow(feed: ChangeFeed<Bulletin>, stopping: AbortSignal): Promise<void> {
    for await (const attempt of attempts(stopping)) {
      try {
        const cursor = await feed.poll();
        this.#tell();
        for await (const bulletins of feed.follow(cursor, stopping)) {
          attempt.reset();
          for (const bulletin of bulletins) this.#tell(bulletin);
        }
      } catch {
        // The store is away or has gone back, which the writer logs.
      }
    }
  }

  #tell(bulletin?: Bulletin): void {
    for (const listener of this.#listeners) listener(bulletin);
  }
}

import { CLOCK_SLACK_MS } from '@entente/runtime';
import { LRUCache } from 'lru-cache';

/** Past this, the sender that has been quiet longest starts afresh. */
const MAX_SENDERS = 10_000;

export interface Rate {
  count: number;
  perMs: number;
}

/** A token bucket per sender. It goes by times of acceptance, so mail that has waited is no burst. */
export class RateMeter {
  readonly #buckets = new LRUCache<string, { tokens: number; atMs: number }>({
    // With `max`, each rule of each agent would take its whole room at once.
    maxSize: MAX_SENDERS,
    sizeCalculation: () => 1,
  });

  constructor(private readonly rate: Rate) {}

  /** Counts a message, and says whether it is one too many. */
  isOver(sender: string, atMs: number): boolean {
    const { count, perMs } = this.rate;
    const last = this.#buckets.get(sender) ?? { tokens: count, atMs };
    const tokens = Math.min(count, last.tokens + (Math.max(0, atMs - last.atMs) * count) / perMs);
    const isOver = tokens < 1;
    this.#buckets.set(sender, {
      tokens: isOver ? tokens : tokens - 1,
      // After a step back of the clock, the bucket fills from the new time.
      atMs: last.atMs - atMs > CLOCK_SLACK_MS ? atMs : Math.max(atMs, last.atMs),
    });
    return isOver;
  }
}

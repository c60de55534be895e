import { hasCode, overLimit } from '@entente/contracts';
import type { Clock } from '@entente/runtime';
import { LRUCache } from 'lru-cache';

const MAX_FAILURES = 5;
const MAX_ADDRESSES = 10_000;
const COUNTED_FOR_MS = 60_000;

/**
 * The naming service limits failed logins by address, and sees only the console's. So each visitor
 * gets a small share of that limit, and cannot use it up for the others.
 */
export class TokenAttempts {
  /** Those under way count too, since they may all fail. */
  readonly #counts = new LRUCache<string, number>({ max: MAX_ADDRESSES });

  constructor(private readonly clock: Clock) {}

  async run<T>(address: string, attempt: () => Promise<T>): Promise<T> {
    if ((this.#counts.get(address) ?? 0) >= MAX_FAILURES)
      throw overLimit(
        'too many failed logins from your address; try again in a minute, or use a link',
      );
    const forget = (): void => this.#add(address, -1);
    this.#add(address, 1);
    try {
      const result = await attempt();
      forget();
      return result;
    } catch (error) {
      if (hasCode(error, 'UNAUTHENTICATED', 'PERMISSION_DENIED'))
        this.clock.after(COUNTED_FOR_MS, forget);
      else forget();
      throw error;
    }
  }

  #add(address: string, change: number): void {
    const count = (this.#counts.get(address) ?? 0) + change;
    if (count > 0) this.#counts.set(address, count);
    else this.#counts.delete(address);
  }
}

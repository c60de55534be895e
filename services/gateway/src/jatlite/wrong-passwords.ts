import type { Clock } from '@entente/runtime';
import { Refusal } from '../shared/refusals.js';

const MAX_IN_A_PERIOD = 10;
const PERIOD_MS = 60_000;

/**
 * Limits the guesses at one agent's password from one address. Hashing takes its turns one at a
 * time, so a period has room for a few thousand records at most.
 */
export class WrongPasswords {
  readonly #clock: Clock;
  /** Oldest first. */
  readonly #periods = new Map<string, { count: number; endsAtMs: number }>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Throws a `Refusal` without trying, if there have been too many wrong ones. */
  async attempt(key: string, isRight: () => Promise<boolean>): Promise<boolean> {
    const nowMs = this.#clock.elapsed();
    for (const [other, { endsAtMs }] of this.#periods) {
      if (endsAtMs > nowMs) break;
      this.#periods.delete(other);
    }
    const period = this.#periods.get(key) ?? { count: 0, endsAtMs: nowMs + PERIOD_MS };
    if (period.count >= MAX_IN_A_PERIOD) {
      const seconds = Math.ceil((period.endsAtMs - nowMs) / 1000);
      throw new Refusal(`too many wrong passwords from this address; try again in ${seconds} s`);
    }
    if (await isRight()) return true;
    period.count++;
    this.#periods.set(key, period);
    return false;
  }
}

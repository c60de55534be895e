import type { Clock } from './clock.js';

/** So that it catches up with time during which the platform was down. */
const PACE = 2;
/** A clock that has been far ahead for this long, with nobody putting it right, is right. */
const DOUBT_MS = 24 * 3_600_000;

/**
 * The time by which a service forgets what is old. One start with a clock that is years ahead would
 * have it forget everything, so this keeps to the clock only as fast as time is felt to pass.
 */
export class Aging {
  readonly #clock: Clock;
  #elapsedMs: number;
  #doubtedMs = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#elapsedMs = clock.elapsed();
  }

  /** @param storedMs What this gave last time, on any replica. Store the result in its place. */
  advance(storedMs: number): number {
    const passedMs = this.#clock.elapsed() - this.#elapsedMs;
    this.#elapsedMs += passedMs;
    const nowMs = this.#clock.now();
    const feltMs = Math.floor(storedMs + PACE * passedMs);
    this.#doubtedMs = feltMs < nowMs ? this.#doubtedMs + passedMs : 0;
    return this.#doubtedMs > DOUBT_MS ? nowMs : Math.min(nowMs, feltMs);
  }
}

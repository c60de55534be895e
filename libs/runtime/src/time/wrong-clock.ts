// A clock that was wrong is corrected by a step. After a step back, whatever was stamped before it
// lies in the future.
import type { Queryable } from '@entente/store';
import type { Clock } from './clock.js';
import { skippedMs } from './test-clock.js';

/** Clocks that are right may differ by this much, so only a stamp that is further ahead is wrong. */
export const CLOCK_SLACK_MS = 5000;

/**
 * Gives a function to call often. It runs `mend` the first time, since an earlier run may have had
 * a wrong clock, and after each step back. If `mend` fails, the next call tries again.
 */
export function afterStepsBack(
  clock: Clock,
  mend: (nowMs: number) => Promise<void>,
): () => Promise<void> {
  let lastStartMs = Infinity;
  return async () => {
    const startMs = clock.now() - clock.elapsed();
    if (lastStartMs - startMs > CLOCK_SLACK_MS) await mend(clock.now());
    lastStartMs = startMs;
  };
}

/** Brings the times that no right clock could have stored back to the latest that one could. */
export async function capTimes(
  transaction: Queryable,
  table: string,
  column: string,
  latestMs: number,
): Promise<void> {
  await transaction.query(`UPDATE ${table} SET ${column} = $1 WHERE ${column} > $2`, [
    latestMs,
    latestMs + CLOCK_SLACK_MS,
  ]);
}

/**
 * Gives what was timed by a clock that was ahead its whole span again, from now.
 *
 * @param table Its `set_ms` says when `column` was worked out, and is 0 in rows older than that.
 * @param longestMs The most that the span can be.
 */
export async function retimeFromNow(
  transaction: Queryable,
  table: string,
  column: string,
  nowMs: number,
  longestMs: number,
): Promise<void> {
  await transaction.query(
    `UPDATE ${table} SET ${column} = ${column} - set_ms + $1, set_ms = $1 WHERE set_ms > $2`,
    [nowMs, nowMs + CLOCK_SLACK_MS],
  );
  await capTimes(transaction, table, column, nowMs + longestMs);
}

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
    this.#elapsedMs = clock.elapsed() + skippedMs(clock) - (clock.sleptMs ?? 0);
  }

  /** @param storedMs What this gave last time, on any replica. Store the result in its place. */
  advance(storedMs: number): number {
    const passedMs = this.#clock.elapsed() + skippedMs(this.#clock) - this.#elapsedMs;
    this.#elapsedMs += passedMs;
    const nowMs = this.#clock.now();
    const feltMs = Math.floor(storedMs + PACE * passedMs);
    this.#doubtedMs = feltMs < nowMs ? this.#doubtedMs + passedMs : 0;
    return this.#doubtedMs > DOUBT_MS ? nowMs : Math.min(nowMs, feltMs);
  }
}

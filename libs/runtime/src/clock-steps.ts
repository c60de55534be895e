// A clock that was wrong is corrected by a step. After a step back, whatever was stamped before it
// lies in the future.
import type { Queryable } from '@entente/store';
import type { Clock } from './clock.js';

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

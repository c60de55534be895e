import { capTimes, CLOCK_SLACK_MS } from '@entente/runtime';
import type { Transaction } from '@entente/store';

/**
 * Gives what was timed by a clock that was ahead its whole span again, from now.
 *
 * @param table Its `set_ms` says when `column` was worked out, and is 0 in rows older than that.
 * @param longestMs The most that the span can be.
 */
export async function retimeFromNow(
  transaction: Transaction,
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

import type { Transaction } from '@entente/store';

/** Of the rows that hold positions from `first` to `last`, those that were accepted after the time. */
export function findNewerRows(
  transaction: Transaction,
  inboxId: number,
  [first, last]: [number, number],
  afterMs: number,
): Promise<{ first: number; last: number }[]> {
  return transaction.query(
    `SELECT first_position AS first, last_position AS last FROM transport.mail
     WHERE inbox_id = $1 AND last_position >= $2 AND first_position <= $3 AND accepted_ms > $4
       AND last_position <= coalesce(
         (SELECT min(last_position) FROM transport.mail WHERE inbox_id = $1 AND last_position >= $3), $3)`,
    [inboxId, first, last, afterMs],
  );
}

import type { Queryable, SqlValue } from '@entente/store';
import { columnKey } from '../rules/entry.js';
import type { Filter } from '../rules/filter.js';

export interface Listed {
  serial: number;
  body: string;
}

/**
 * Those from one serial number to another, up or down, that may pass the filter.
 * Most flags are left to the caller.
 */
export function listRange(
  database: Queryable,
  filter: Filter,
  [first, last]: [number, number],
  limit: number,
): Promise<Listed[]> {
  const values: SqlValue[] = [Math.min(first, last), Math.max(first, last), limit];
  const tests = ['serial >= $1', 'serial <= $2'];
  const add = (test: string, value: SqlValue): void => {
    tests.push(test.replaceAll('?', `$${values.push(value)}`));
  };
  const { party, debtor, creditor, conversationId, states, mask, visibleIds } = filter;
  if (visibleIds) add('(debtor_id = ANY(?) OR creditor_id = ANY(?))', visibleIds);
  if (party) add('(debtor_key = ? OR creditor_key = ?)', columnKey(party));
  if (debtor) add('debtor_key = ?', columnKey(debtor));
  if (creditor) add('creditor_key = ?', columnKey(creditor));
  if (conversationId) add('conversation = ?', columnKey(conversationId));
  // The column is null in rows that are older than it.
  if (filter.messageIds.size > 0)
    add('(message_id = ANY(?) OR message_id IS NULL)', [...filter.messageIds].map(columnKey));
  if (states.length > 0) add('state = ANY(?)', states);
  if (mask.includes('not-broken') && mask.includes('not-fulfilled')) tests.push('ended_ms IS NULL');
  if (filter.dueBeforeMs) add('due_ms < ?', filter.dueBeforeMs);
  if (filter.dueFromMs) add('due_ms >= ?', filter.dueFromMs);
  return database.query(
    `SELECT serial, body FROM commitment.commitments WHERE ${tests.join(' AND ')}
     ORDER BY serial ${first > last ? 'DESC' : ''} LIMIT $3`,
    values,
  );
}

/** The nearest serial number in use, going up or down from this one and leaving it out. */
export async function readNextSerial(
  database: Queryable,
  from: number,
  step: 1 | -1,
): Promise<number | undefined> {
  const [row] = await database.query<{ serial: number | null }>(
    step === 1
      ? 'SELECT min(serial) AS serial FROM commitment.commitments WHERE serial > $1'
      : 'SELECT max(serial) AS serial FROM commitment.commitments WHERE serial < $1',
    [from],
  );
  return row!.serial ?? undefined;
}

import type { Queryable, SqlValue } from '@entente/store';
import { columnKey } from '../rules/entry.js';
import type { Filter } from '../rules/filter.js';

export interface Listed {
  serial: number;
  body: string;
}

/** Those in a range of serial numbers that may pass the filter. Most flags are left to the caller. */
export function listRange(
  database: Queryable,
  filter: Filter,
  [after, until]: [number, number],
  limit: number,
): Promise<Listed[]> {
  const values: SqlValue[] = [after, until, limit];
  const tests = ['serial > $1', 'serial <= $2'];
  const add = (test: string, value: SqlValue): void => {
    tests.push(test.replaceAll('?', `$${values.push(value)}`));
  };
  const { party, debtor, creditor, conversationId, states, mask, visibleIds } = filter;
  if (visibleIds) add('(debtor_id = ANY(?) OR creditor_id = ANY(?))', visibleIds);
  if (party) add('(debtor_key = ? OR creditor_key = ?)', columnKey(party));
  if (debtor) add('debtor_key = ?', columnKey(debtor));
  if (creditor) add('creditor_key = ?', columnKey(creditor));
  if (conversationId) add('conversation = ?', columnKey(conversationId));
  if (states.length > 0) add('state = ANY(?)', states);
  if (mask.includes('not-broken') && mask.includes('not-fulfilled')) tests.push('ended_ms IS NULL');
  if (filter.dueBeforeMs) add('due_ms < ?', filter.dueBeforeMs);
  if (filter.dueFromMs) add('due_ms >= ?', filter.dueFromMs);
  return database.query(
    `SELECT serial, body FROM commitment.commitments WHERE ${tests.join(' AND ')} ORDER BY serial LIMIT $3`,
    values,
  );
}

export async function readSerialAfter(
  database: Queryable,
  after: number,
): Promise<number | undefined> {
  const [row] = await database.query<{ serial: number | null }>(
    'SELECT min(serial) AS serial FROM commitment.commitments WHERE serial > $1',
    [after],
  );
  return row!.serial ?? undefined;
}

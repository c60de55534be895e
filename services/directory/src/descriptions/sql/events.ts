import type { Description } from '@entente/contracts';
import { bulkInsert, type Queryable, type Transaction } from '@entente/store';
import type { Head } from './head.js';

const READ_AT_ONCE = 500;
const READ_AT_ONCE_BYTES = 1024 * 1024;
const FORGOTTEN_AT_ONCE = 5000;

/** Stored as JSON, so a change here is a migration. */
export interface StoredEvent {
  position: number;
  key: string;
  before?: Description | undefined;
  after?: Description | undefined;
}

const INSERT = bulkInsert('directory.events', {
  position: 'bigint',
  bytes_before: 'bigint',
  event: 'text',
});

export async function saveEvents(
  transaction: Transaction,
  head: Head,
  events: readonly StoredEvent[],
): Promise<void> {
  const rows = events.map((event) => {
    const row = [event.position, head.eventBytes, JSON.stringify(event)] as const;
    head.eventBytes += Buffer.byteLength(row[2]);
    return row;
  });
  await transaction.bulk(INSERT, rows);
}

/** Some of those after the position. None if the very next is not there, so there is never a gap. */
export async function readEvents(database: Queryable, after: number): Promise<StoredEvent[]> {
  const rows = await database.query<{ event: string }>(
    `SELECT event FROM directory.events WHERE position >= $1 AND position < $2
      AND bytes_before < (SELECT bytes_before FROM directory.events WHERE position = $1) + $3
      ORDER BY position`,
    [after + 1, after + 1 + READ_AT_ONCE, READ_AT_ONCE_BYTES],
  );
  return rows.map(({ event }) => JSON.parse(event) as StoredEvent);
}

/** Deletes some of the oldest events, of those that lie before the last `keptBytes`. */
export async function forgetEvents(
  transaction: Queryable,
  head: Head,
  keptBytes: number,
): Promise<void> {
  await transaction.query(
    `DELETE FROM directory.events WHERE position < $1 AND bytes_before < $2
      AND position < (SELECT min(position) FROM directory.events) + $3`,
    [head.position, head.eventBytes - keptBytes, FORGOTTEN_AT_ONCE],
  );
}

export async function hasEventsToForget(database: Queryable, keptBytes: number): Promise<boolean> {
  const rows = await database.query(
    `SELECT 1 FROM directory.head, (SELECT * FROM directory.events ORDER BY position LIMIT 1) AS oldest
      WHERE oldest.position < head.position AND oldest.bytes_before < head.event_bytes - $1`,
    [keptBytes],
  );
  return rows.length > 0;
}

export async function forgetAllEvents(transaction: Queryable): Promise<void> {
  await transaction.query('DELETE FROM directory.events');
}

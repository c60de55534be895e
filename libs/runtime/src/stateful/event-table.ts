import { bulkInsert, type BulkStatement, type Queryable, type Transaction } from '@entente/store';

const READ_AT_ONCE = 500;
const READ_AT_ONCE_BYTES = 1024 * 1024;
const TRIMMED_AT_ONCE = 5000;

/** What an event table keeps in its service's head row. */
export interface EventCounters {
  /** That of the last event. */
  position: number;
  /** The size of all events so far. */
  eventBytes: number;
}

/**
 * A service's latest events as JSON, numbered without gaps and bounded by size. Its columns are
 * `position BIGINT PRIMARY KEY, bytes_before BIGINT NOT NULL, event TEXT NOT NULL`.
 */
export class EventTable<Event extends { position: number }> {
  readonly #insert: BulkStatement;

  constructor(private readonly table: string) {
    this.#insert = bulkInsert(table, { position: 'bigint', bytes_before: 'bigint', event: 'text' });
  }

  /** Each event has taken its position by `++head.position`. */
  append(transaction: Transaction, head: EventCounters, events: readonly Event[]): void {
    const rows = events.map((event) => {
      const row = [event.position, head.eventBytes, JSON.stringify(event)] as const;
      head.eventBytes += Buffer.byteLength(row[2]);
      return row;
    });
    transaction.defer({ bulk: this.#insert, rows });
  }

  /** Some of those after the position. None if the very next is not there, so there is never a gap. */
  async after(database: Queryable, position: number): Promise<Event[]> {
    const rows = await database.query<{ event: string }>(
      `SELECT event FROM ${this.table} WHERE position >= $1 AND position < $2
        AND bytes_before < (SELECT bytes_before FROM ${this.table} WHERE position = $1) + $3
        ORDER BY position`,
      [position + 1, position + 1 + READ_AT_ONCE, READ_AT_ONCE_BYTES],
    );
    return rows.map(({ event }) => JSON.parse(event) as Event);
  }

  /** Whether `trim` has anything to delete. It takes no lock. */
  async isOver(database: Queryable, head: EventCounters, keptBytes: number): Promise<boolean> {
    const rows = await database.query(
      `SELECT 1 FROM (SELECT * FROM ${this.table} ORDER BY position LIMIT 1) AS oldest
        WHERE position < $1 AND bytes_before < $2`,
      [head.position, head.eventBytes - keptBytes],
    );
    return rows.length > 0;
  }

  /** Deletes some of the oldest events, of those that lie before the last `keptBytes`. */
  async trim(transaction: Queryable, head: EventCounters, keptBytes: number): Promise<void> {
    await transaction.query(
      `DELETE FROM ${this.table} WHERE position < $1 AND bytes_before < $2
        AND position < (SELECT min(position) FROM ${this.table}) + $3`,
      [head.position, head.eventBytes - keptBytes, TRIMMED_AT_ONCE],
    );
  }

  /** For a store that has gone back: with the position skipped ahead, every cursor is too old. */
  async clear(transaction: Queryable): Promise<void> {
    await transaction.query(`DELETE FROM ${this.table}`);
  }
}

import type { Queryable } from '@entente/store';

export interface Head {
  /** Tells this directory from the others in a chain of parents. */
  id: string;
  /** That of the last event. */
  position: number;
  /** The size of all events so far. */
  eventBytes: number;
  entries: number;
  /** Their size, with their terms. */
  entryBytes: number;
  namesCursor: number;
  /** The position that it skipped to when the store last went back, or 0. */
  restoredAt: number;
}

const SELECT = `SELECT id, position, event_bytes AS "eventBytes", entries, names_cursor AS "namesCursor",
  entry_bytes AS "entryBytes", restored_at AS "restoredAt" FROM directory.head`;

export async function readHead(database: Queryable): Promise<Head> {
  return (await database.query<Head>(SELECT))[0]!;
}

/** Every write begins here, so events are numbered in the order of their commits. */
export async function lockHead(transaction: Queryable): Promise<Head> {
  return (await transaction.query<Head>(`${SELECT} FOR UPDATE`))[0]!;
}

export async function saveHead(transaction: Queryable, head: Head): Promise<void> {
  await transaction.query(
    `UPDATE directory.head SET id = $1, position = $2, event_bytes = $3, entries = $4,
      names_cursor = $5, entry_bytes = $6, restored_at = $7`,
    [
      head.id,
      head.position,
      head.eventBytes,
      head.entries,
      head.namesCursor,
      head.entryBytes,
      head.restoredAt,
    ],
  );
}

import type { Description } from '@entente/contracts';
import { EventTable, HeadRow, type EventCounters } from '@entente/runtime';
import type { Queryable } from '@entente/store';
import { withSkills } from './entries.js';

export interface Head extends EventCounters {
  /** Tells this directory from the others in a chain of parents. */
  id: string;
  entries: number;
  /** Their size, with their terms. */
  entryBytes: number;
  namesCursor: number;
  /** The position that it skipped to when the store last went back, or 0. */
  restoredAt: number;
}

export const {
  read: readHead,
  lock: lockHead,
  save: saveHead,
} = new HeadRow<Head>('directory.head', {
  id: 'id',
  position: 'position',
  eventBytes: 'event_bytes',
  entries: 'entries',
  entryBytes: 'entry_bytes',
  namesCursor: 'names_cursor',
  restoredAt: 'restored_at',
});

/** Stored as JSON, so a change here is a migration. */
export interface StoredEvent {
  position: number;
  key: string;
  before?: Description | undefined;
  after?: Description | undefined;
}

export const EVENTS = new EventTable<StoredEvent>('directory.events');

export async function readEvents(database: Queryable, cursor: number): Promise<StoredEvent[]> {
  return (await EVENTS.after(database, cursor)).map(({ before, after, ...event }) => ({
    ...event,
    before: before && withSkills(before),
    after: after && withSkills(after),
  }));
}

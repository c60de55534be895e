import { EventTable, type EventCounters } from '@entente/runtime';
import type { Queryable, Transaction } from '@entente/store';
import type { Bulletin } from '../model/record.js';

/** The one row that every write locks. Its `position` rises with each commit that writes. */
export interface Head extends EventCounters {
  nextId: number;
  openCount: number;
  /** With the kept bids. */
  openBytes: number;
  /** What has been stored since there was last room. */
  overdrawnBytes?: number | undefined;
  closedBytes: number;
  keyCount: number;
  /** What is in the outbox. */
  unsentBytes?: number;
  /** The id of the outbox's last batch. */
  lastBatch: number;
  /** What that batch is sent as, and when it was queued. */
  producer?: { id: string; sequence: number; usedMs: number } | undefined;
  /** When it was last written. */
  timeMs: number;
  /** The time by which what is old is forgotten, which a clock that leaps does not carry along. */
  agedMs?: number | undefined;
  /** After a clock has gone back: the id up to which times have been put right. */
  retimedUpTo?: number | undefined;
}

export const BULLETINS = new EventTable<Bulletin>('tasks.bulletins');

export async function readHead(database: Queryable, lock: '' | ' FOR UPDATE' = ''): Promise<Head> {
  const [row] = await database.query<{ body: string }>(`SELECT body FROM tasks.head${lock}`);
  return JSON.parse(row!.body) as Head;
}

export function saveHead(transaction: Transaction, head: Head): void {
  transaction.defer({ sql: 'UPDATE tasks.head SET body = $1', parameters: [JSON.stringify(head)] });
}

import type { Queryable, Transaction } from '@entente/store';
import type { Place, Progress } from '../rules/progress.js';

/** The room that each kind of row takes. */
export interface Bytes {
  open: number;
  ended: number;
  changes: number;
  notices: number;
}

/** The one row that every write locks, which gives the changes of all replicas one order. */
export interface Head {
  nextSerial: number;
  /** The number of the last change. */
  cursor: number;
  /** The last message, of those that are in every partition, that any partition has judged. */
  lastOpen: Place;
  partitions: Progress[];
  bytes: Bytes;
  /** Whether the service last started in secure mode. */
  isSecure?: boolean;
  /** Changes whenever the store has gone back. */
  epoch?: number;
  /** When it was last written. */
  timeMs?: number;
  /** The time by which what is old is forgotten, which a clock that leaps does not carry along. */
  agedMs?: number;
  /** When the platform last came back from being away. */
  outageEndedMs?: number;
  /** When it was last seen to be away, which can be a retry's delay earlier. */
  outageSeenMs?: number;
  /** After a clock has gone back: the serial number up to which times have been put right. */
  retimedUpTo?: number | undefined;
}

export async function readHead(database: Queryable): Promise<Head> {
  const [row] = await database.query<{ body: string }>('SELECT body FROM commitment.head');
  return JSON.parse(row!.body) as Head;
}

export async function lockHead(transaction: Transaction): Promise<string> {
  const [row] = await transaction.query<{ body: string }>(
    'SELECT body FROM commitment.head FOR UPDATE',
  );
  return row!.body;
}

export function saveHead(transaction: Transaction, body: string): void {
  transaction.defer({ sql: 'UPDATE commitment.head SET body = $1', parameters: [body] });
}

import type { NameEvent } from '@entente/contracts';
import { HeadRow } from '@entente/runtime';
import { bulkInsert, type Queryable, type Transaction } from '@entente/store';

export interface Head {
  /** Of the last event. */
  cursor: number;
  /** Rises with each login, delegation or API key, each id that ends, and each change to the signing keys. */
  trustRevision: number;
  /** These two count the space `default`. */
  names: number;
  logins: number;
  /** The time by which old things are forgotten. See `Aging`. */
  agedMs: number;
}

export const {
  read: readHead,
  lock: lockHead,
  save: saveHead,
} = new HeadRow<Head>('naming.head', {
  cursor: 'last_cursor',
  trustRevision: 'trust_revision',
  names: 'name_count',
  logins: 'login_count',
  agedMs: 'aged_ms',
});

export interface StoredEvent extends NameEvent {
  /** Absent in the space `default`. */
  spaceId?: string | undefined;
}

const READ_AT_ONCE = 1000;
const INSERT = bulkInsert('naming.events', { position: 'bigint', body: 'text' });

export async function insertEvents(transaction: Transaction, events: StoredEvent[]): Promise<void> {
  await transaction.bulk(
    INSERT,
    events.map((event) => [event.cursor, JSON.stringify(event)]),
  );
}

export async function forgetEvents(transaction: Transaction, throughCursor: number): Promise<void> {
  await transaction.query('DELETE FROM naming.events WHERE position <= $1', [throughCursor]);
}

/** The next ones. None, if the very next is not kept. */
export async function readEvents(database: Queryable, cursor: number): Promise<StoredEvent[]> {
  const rows = await database.query<{ position: number; body: string }>(
    'SELECT position, body FROM naming.events WHERE position > $1 ORDER BY position LIMIT $2',
    [cursor, READ_AT_ONCE],
  );
  return rows[0]?.position === cursor + 1
    ? rows.map(({ body }) => JSON.parse(body) as StoredEvent)
    : [];
}

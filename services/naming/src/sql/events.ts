import type { NameEvent } from '@entente/contracts';
import { bulkInsert, type Queryable, type Transaction } from '@entente/store';

const INSERT = bulkInsert('naming.events', { position: 'bigint', body: 'text' });

export async function insertEvents(transaction: Transaction, events: NameEvent[]): Promise<void> {
  await transaction.bulk(
    INSERT,
    events.map((event) => [event.cursor, JSON.stringify(event)]),
  );
}

export async function forgetEvents(transaction: Transaction, throughCursor: number): Promise<void> {
  await transaction.query('DELETE FROM naming.events WHERE position <= $1', [throughCursor]);
}

export async function readEvents(
  database: Queryable,
  afterCursor: number,
  limit: number,
): Promise<NameEvent[]> {
  const rows = await database.query<{ body: string }>(
    'SELECT body FROM naming.events WHERE position > $1 ORDER BY position LIMIT $2',
    [afterCursor, limit],
  );
  return rows.map(({ body }) => JSON.parse(body) as NameEvent);
}

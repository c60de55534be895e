import { randomUUID } from 'node:crypto';
import { bulkUpsert, type Queryable, type Transaction } from '@entente/store';

const BEAT = bulkUpsert('tasks.workers', { id: 'text' }, { beat: 'text' });

/** The workers that hold leases. A beat changes for as long as some replica vouches for its worker. */
export function readLessees(database: Queryable): Promise<{ id: string; beat: string | null }[]> {
  return database.query(
    `SELECT worker AS id, beat
      FROM (SELECT DISTINCT worker FROM tasks.records WHERE worker IS NOT NULL) AS lessees
      LEFT JOIN tasks.workers ON workers.id = worker`,
  );
}

export function vouchFor(transaction: Transaction, ids: string[]): Promise<void> {
  const beat = randomUUID();
  transaction.defer({ bulk: BEAT, rows: ids.map((id) => [id, beat]) });
  transaction.defer({
    sql: 'DELETE FROM tasks.workers WHERE NOT EXISTS (SELECT 1 FROM tasks.records WHERE worker = workers.id)',
  });
  return Promise.resolve();
}

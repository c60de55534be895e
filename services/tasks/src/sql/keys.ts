import { bulkInsert, type Queryable, type Transaction } from '@entente/store';

export interface KeyRow {
  hash: string;
  taskId: number;
  /** Tells a repeat from another request under the same key. */
  fingerprint: string;
}

const INSERT = bulkInsert('tasks.keys', { hash: 'text', task_id: 'bigint', fingerprint: 'text' });

export async function readKeys(database: Queryable, hashes: string[]): Promise<KeyRow[]> {
  if (hashes.length === 0) return [];
  return database.query<KeyRow>(
    'SELECT hash, task_id AS "taskId", fingerprint FROM tasks.keys WHERE hash = ANY($1)',
    [hashes],
  );
}

export function insertKeys(transaction: Transaction, keys: KeyRow[]): void {
  if (keys.length === 0) return;
  const rows = keys.map(({ hash, taskId, fingerprint }) => [hash, taskId, fingerprint]);
  transaction.defer({ bulk: INSERT, rows });
}

export function deleteKeys(transaction: Transaction, hashes: string[]): void {
  transaction.defer({ sql: 'DELETE FROM tasks.keys WHERE hash = ANY($1)', parameters: [hashes] });
}

/** Starts the windows of keys whose tasks are no longer kept. */
export function expireKeys(transaction: Transaction, hashes: string[], nowMs: number): void {
  transaction.defer({
    sql: 'UPDATE tasks.keys SET expired_ms = $2 WHERE hash = ANY($1)',
    parameters: [hashes, nowMs],
  });
}

/** Returns how many it deleted. */
export async function forgetKeys(
  transaction: Queryable,
  beforeMs: number,
  limit: number,
): Promise<number> {
  const rows = await transaction.query(
    `DELETE FROM tasks.keys WHERE hash IN
      (SELECT hash FROM tasks.keys WHERE expired_ms < $1 ORDER BY expired_ms LIMIT $2) RETURNING 1`,
    [beforeMs, limit],
  );
  return rows.length;
}

import { bulkInsert, type Queryable, type Transaction } from '@entente/store';
import type { TaskRecord } from '../model/record.js';

export interface KeyRow {
  hash: string;
  /** Tells one holder of the asker's name from another. It is empty for a key from open mode. */
  holder: string;
  taskId: number;
  /** Tells a repeat from another request under the same key. */
  fingerprint: string;
}

type Keyed = Pick<TaskRecord, 'id' | 'keyHash'>;

const INSERT = bulkInsert('tasks.keys', {
  hash: 'text',
  holder: 'text',
  task_id: 'bigint',
  fingerprint: 'text',
});
const OF_TASKS = 'hash = ANY($1) AND task_id = ANY($2)';

function columnsOf(tasks: Keyed[]): [string[], number[]] {
  return [tasks.flatMap(({ keyHash }) => keyHash ?? []), tasks.map(({ id }) => id)];
}

export async function readKeys(database: Queryable, hashes: string[]): Promise<KeyRow[]> {
  if (hashes.length === 0) return [];
  return database.query<KeyRow>(
    'SELECT hash, holder, task_id AS "taskId", fingerprint FROM tasks.keys WHERE hash = ANY($1)',
    [hashes],
  );
}

export function insertKeys(transaction: Transaction, keys: KeyRow[]): void {
  if (keys.length === 0) return;
  const rows = keys.map((key) => [key.hash, key.holder, key.taskId, key.fingerprint]);
  transaction.defer({ bulk: INSERT, rows });
}

/** Changes the row too. */
export function updateKey(
  transaction: Transaction,
  row: KeyRow,
  { holder = row.holder, taskId = row.taskId }: Partial<KeyRow>,
): void {
  transaction.defer({
    sql: 'UPDATE tasks.keys SET holder = $3, task_id = $4 WHERE hash = $1 AND holder = $2',
    parameters: [row.hash, row.holder, holder, taskId],
  });
  Object.assign(row, { holder, taskId });
}

export function deleteKeys(transaction: Transaction, tasks: Keyed[]): void {
  const sql = `DELETE FROM tasks.keys WHERE ${OF_TASKS}`;
  transaction.defer({ sql, parameters: columnsOf(tasks) });
}

/** Starts the windows of keys whose tasks are no longer kept. */
export function expireKeys(transaction: Transaction, tasks: Keyed[], nowMs: number): void {
  const sql = `UPDATE tasks.keys SET expired_ms = $3 WHERE ${OF_TASKS}`;
  transaction.defer({ sql, parameters: [...columnsOf(tasks), nowMs] });
}

/** Returns how many it deleted. */
export async function forgetKeys(
  transaction: Queryable,
  beforeMs: number,
  limit: number,
): Promise<number> {
  const rows = await transaction.query(
    `DELETE FROM tasks.keys WHERE (hash, holder) IN
      (SELECT hash, holder FROM tasks.keys WHERE expired_ms < $1 ORDER BY expired_ms LIMIT $2) RETURNING 1`,
    [beforeMs, limit],
  );
  return rows.length;
}

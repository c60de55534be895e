import { retimeFromNow } from '@entente/runtime';
import type { Queryable, Transaction } from '@entente/store';
import type { Keys } from '../asker.js';
import { BY_FACILITATOR, MAX_WAIT_MS } from '../brokering/brokering.js';
import type { Brokering, Details } from '../brokering/brokering.js';

/** About what a row takes up with its indexes, beside its details or its item. */
export const ROW_BYTES = 256;

const COLUMNS = 'id, label, due_at_ms AS "dueAtMs", ended_by AS "endedBy", details';

async function read(
  source: Queryable,
  sql: string,
  ...values: (string | number)[]
): Promise<Brokering[]> {
  const rows = await source.query<Omit<Brokering, 'details'> & { details: string }>(sql, values);
  return rows.map((row) => ({ ...row, details: JSON.parse(row.details) as Details }));
}

export async function findBrokering(
  source: Queryable,
  column: 'id' | 'label',
  value: string,
): Promise<Brokering | undefined> {
  const sql = `SELECT ${COLUMNS} FROM directory.brokerings WHERE ${column} = $1`;
  return (await read(source, sql, value))[0];
}

/** The open ones under this label, or with none, all of the owner's. */
export function findAskedFor(source: Queryable, { owner, askedAs }: Keys): Promise<Brokering[]> {
  const sql = `SELECT ${COLUMNS} FROM directory.brokerings
    WHERE owner = $1 AND ($2 = '' OR asked_as = $2) AND ended_by = ''`;
  return read(source, sql, owner, askedAs);
}

export function findDue(source: Queryable, nowMs: number, limit: number): Promise<Brokering[]> {
  const sql = `SELECT ${COLUMNS} FROM directory.brokerings
    WHERE due_at_ms <= $1 ORDER BY due_at_ms LIMIT $2`;
  return read(source, sql, nowMs, limit);
}

/** How many there are, and when the first is due. */
export async function surveyBrokerings(
  source: Queryable,
): Promise<{ count: number; dueAtMs: number }> {
  const [row] = await source.query<{ count: number; at: number | null }>(
    'SELECT count(*) AS count, min(due_at_ms) AS at FROM directory.brokerings',
  );
  return { count: row!.count, dueAtMs: row!.at ?? Infinity };
}

export async function countBrokerings(source: Queryable, owner?: string): Promise<number> {
  const [row] = await source.query<{ count: number }>(
    `SELECT count(*) AS count FROM directory.brokerings ${owner ? 'WHERE owner = $1' : ''}`,
    owner ? [owner] : [],
  );
  return row!.count;
}

/** The size of all brokerings, with the answers that they have collected. */
export async function measureBrokerings(source: Queryable): Promise<number> {
  const [row] = await source.query<{ bytes: number }>(
    `SELECT CAST(
       (SELECT coalesce(sum(length(details) + ${ROW_BYTES}), 0) FROM directory.brokerings) +
       (SELECT coalesce(sum(bytes + ${ROW_BYTES}), 0) FROM directory.brokered_answers)
     AS BIGINT) AS bytes`,
  );
  return row!.bytes;
}

/** Gives the one that is stored, which another replica may have been first with. */
export async function addBrokering(
  transaction: Transaction,
  { id, label, dueAtMs, details }: Brokering,
  { owner, askedAs }: Keys,
  nowMs: number,
): Promise<Brokering> {
  const sql = `INSERT INTO directory.brokerings VALUES ($1, $2, $3, $4, $5, '', $6, $7)
    ON CONFLICT (id) DO UPDATE SET id = excluded.id RETURNING ${COLUMNS}`;
  return (
    await read(transaction, sql, id, label, owner, askedAs, dueAtMs, JSON.stringify(details), nowMs)
  )[0]!;
}

export async function saveDetails(
  transaction: Transaction,
  id: string,
  details: Details,
): Promise<void> {
  await transaction.query('UPDATE directory.brokerings SET details = $2 WHERE id = $1', [
    id,
    JSON.stringify(details),
  ]);
}

/** Locks it if it is open, and says whether it is. It is never made due sooner. */
export async function holdOpen(
  transaction: Transaction,
  id: string,
  dueAtMs: number,
): Promise<boolean> {
  const rows = await transaction.query(
    `UPDATE directory.brokerings SET due_at_ms = CASE WHEN due_at_ms < $2 THEN $2 ELSE due_at_ms END
     WHERE id = $1 AND ended_by = '' RETURNING id`,
    [id, dueAtMs],
  );
  return rows.length > 0;
}

/** Only one party can end a brokering, and that one can do so again after a crash. */
export async function claimEnd(
  transaction: Transaction,
  id: string,
  by: string,
  dueAtMs: number,
): Promise<boolean> {
  const rows = await transaction.query(
    `UPDATE directory.brokerings SET ended_by = $2, due_at_ms = $3
     WHERE id = $1 AND ended_by IN ('', $2) RETURNING id`,
    [id, by, dueAtMs],
  );
  return rows.length > 0;
}

export async function retimeBrokerings(transaction: Transaction, nowMs: number): Promise<void> {
  await retimeFromNow(transaction, 'directory.brokerings', 'due_at_ms', nowMs, MAX_WAIT_MS);
  await transaction.query('UPDATE directory.brokerings SET due_at_ms = $1 WHERE ended_by = $2', [
    nowMs,
    BY_FACILITATOR,
  ]);
}

export async function deleteBrokering(transaction: Transaction, id: string): Promise<void> {
  await transaction.query('DELETE FROM directory.brokerings WHERE id = $1', [id]);
  await transaction.query('DELETE FROM directory.brokered_answers WHERE brokering = $1', [id]);
}

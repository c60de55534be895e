import { nameKey, type ListTasksRequest } from '@entente/contracts';
import { bulkUpsert, type Queryable, type SqlValue, type Transaction } from '@entente/store';
import { outsiderOf, serverOf, type Server, type TaskRecord } from '../model/record.js';
import { digest } from './encoding.js';

/** A record, and what the head's totals count for it. */
export interface Stored {
  task: TaskRecord;
  bytes: number;
}

export interface RecordRow extends Stored {
  body: string;
  timerMs: number;
  readyIn: string | undefined;
}

const SAVE = bulkUpsert(
  'tasks.records',
  { id: 'bigint' },
  {
    receiver: 'text',
    state: 'text',
    updated_ms: 'bigint',
    timer_ms: 'bigint',
    ready_in: 'text',
    worker: 'text',
    server: 'text',
    closed_ms: 'bigint',
    bytes: 'bigint',
    body: 'text',
  },
  { asker: 'text', parent_id: 'bigint', conversation: 'text', key: 'text', outsider: 'text' },
);

/** Names, ids and keys as they stand in a column. One that is unfit for that is hashed. */
function columnOf(text: string): string {
  return /^[\x20-\x7e]{0,64}$/.test(text) ? text : digest(text);
}

export function saveRecords(transaction: Transaction, rows: RecordRow[]): void {
  if (rows.length === 0) return;
  const values = rows.map(({ task, body, bytes, timerMs, readyIn }) => [
    task.id,
    columnOf(nameKey(task.job?.agent ?? task.receiver)),
    task.state,
    task.updatedMs,
    timerMs === Infinity ? null : timerMs,
    readyIn ?? null,
    task.job?.worker ?? null,
    JSON.stringify(serverOf(task)) ?? null,
    task.closedMs ?? null,
    bytes,
    body,
    columnOf(nameKey(task.asker)),
    task.parentId ?? null,
    columnOf(nameKey(task.conversationId)) || null,
    columnOf(task.key ?? '') || null,
    columnOf(outsiderOf(task) ?? '') || null,
  ]);
  transaction.defer({ bulk: SAVE, rows: values });
}

async function select(database: Queryable, rest: string, values: SqlValue[]): Promise<Stored[]> {
  const rows = await database.query<{ body: string; bytes: number }>(
    `SELECT body, bytes FROM tasks.records WHERE ${rest}`,
    values,
  );
  return rows.map(({ body, bytes }) => ({ task: JSON.parse(body) as TaskRecord, bytes }));
}

export async function readRecords(database: Queryable, ids: number[]): Promise<Stored[]> {
  return ids.length === 0 ? [] : select(database, 'id = ANY($1)', [ids]);
}

export async function readTasks(
  database: Queryable,
  ids: number[],
): Promise<Map<number, TaskRecord>> {
  return new Map((await readRecords(database, ids)).map(({ task }) => [task.id, task]));
}

export function readReady(database: Queryable, queue: string, limit: number): Promise<Stored[]> {
  return select(database, 'ready_in = $1 ORDER BY id LIMIT $2', [queue, limit]);
}

export function readLeased(database: Queryable, worker: string): Promise<Stored[]> {
  return select(database, 'worker = $1', [worker]);
}

/** The agents that tasks wait for. It takes one step through the index for each, however many wait. */
export async function readServers(
  database: Queryable,
  after: Server | undefined,
  limit: number,
): Promise<Server[]> {
  const rows = await database.query<{ name: string }>(
    `WITH RECURSIVE found (name) AS (
      SELECT min(server) FROM tasks.records WHERE server > $1
      UNION ALL
      SELECT (SELECT min(server) FROM tasks.records WHERE server > name) FROM found WHERE name IS NOT NULL
    ) SELECT name FROM found WHERE name IS NOT NULL LIMIT $2`,
    [after ? JSON.stringify(after) : '', limit],
  );
  return rows.map(({ name }) => JSON.parse(name) as Server);
}

export function readServed(database: Queryable, server: Server, limit: number): Promise<Stored[]> {
  return select(database, 'server = $1 LIMIT $2', [JSON.stringify(server), limit]);
}

export function readDue(database: Queryable, nowMs: number, limit: number): Promise<Stored[]> {
  return select(database, 'timer_ms <= $1 ORDER BY timer_ms LIMIT $2', [nowMs, limit]);
}

export async function readNextTimer(database: Queryable): Promise<number> {
  const [row] = await database.query<{ ms: number | null }>(
    'SELECT min(timer_ms) AS ms FROM tasks.records WHERE timer_ms IS NOT NULL',
  );
  return row!.ms ?? Infinity;
}

/** Those that a clock wrote which was ahead of this time. */
export function readAhead(
  database: Queryable,
  ofMs: number,
  afterId: number,
  limit: number,
): Promise<Stored[]> {
  return select(database, 'updated_ms > $1 AND id > $2 ORDER BY id LIMIT $3', [
    ofMs,
    afterId,
    limit,
  ]);
}

export function readOldestClosed(database: Queryable, limit: number): Promise<Stored[]> {
  return select(database, 'closed_ms IS NOT NULL ORDER BY closed_ms LIMIT $1', [limit]);
}

export function deleteRecords(transaction: Transaction, ids: number[]): void {
  transaction.defer({ sql: 'DELETE FROM tasks.records WHERE id = ANY($1)', parameters: [ids] });
  transaction.defer({
    sql: 'DELETE FROM tasks.entries WHERE task_id = ANY($1)',
    parameters: [ids],
  });
}

export type Filter = Omit<ListTasksRequest, 'parentId'> & {
  parentId: number | undefined;
  /** Only the tasks of these parties, whatever else is asked for. */
  viewers: string[] | undefined;
  /** In place of viewers, as `outsiderOf` gives it. */
  outsider: string | undefined;
};

/** The newest that match, of those below the id. An outside caller's go by the time of change first. */
export function listRecords(
  database: Queryable,
  filter: Filter,
  below: { id: number; ms?: number },
  limit: number,
): Promise<Stored[]> {
  const values: SqlValue[] = [limit, below.id];
  const page = filter.outsider
    ? `(updated_ms, id) < ($${values.push(below.ms!)}, $2) ORDER BY updated_ms DESC, id DESC`
    : 'id < $2 ORDER BY id DESC';
  return select(
    database,
    [...conditionsOf(filter, values), `${page} LIMIT $1`].join(' AND '),
    values,
  );
}

export async function countRecords(database: Queryable, filter: Filter): Promise<number> {
  const values: SqlValue[] = [];
  const where = conditionsOf(filter, values).join(' AND ');
  const sql = `SELECT count(*) AS total FROM tasks.records WHERE ${where}`;
  return (await database.query<{ total: number }>(sql, values))[0]!.total;
}

/** Adds their parameters to `values`. */
function conditionsOf(filter: Filter, values: SqlValue[]): string[] {
  const bind = (value: SqlValue): string => `$${values.push(value)}`;
  const name = (text: string): string => bind(columnOf(nameKey(text)));
  function party(texts: string[]): string {
    const columns = texts.map((text) => columnOf(nameKey(text)));
    // For one name, an index has the tasks in order.
    const wanted = columns.length === 1 ? bind(columns[0]!) : `ANY(${bind(columns)})`;
    return `(asker = ${wanted} OR receiver = ${wanted})`;
  }
  const { states, parentId, conversationId, key, updatedSinceMs } = filter;
  const conditions = [
    filter.outsider
      ? `outsider = ${bind(columnOf(filter.outsider))}`
      : filter.viewers && party(filter.viewers),
    filter.party && party([filter.party]),
    filter.asker && `asker = ${name(filter.asker)}`,
    filter.receiver && `receiver = ${name(filter.receiver)}`,
    states.length > 0 && `state = ANY(${bind(states)})`,
    // The index on states is used only by a query that repeats its condition.
    states.length > 0 &&
      !states.includes('TASK_STATE_COMPLETED') &&
      "state <> 'TASK_STATE_COMPLETED'",
    parentId !== undefined && `parent_id = ${bind(parentId)}`,
    filter.rootsOnly && 'parent_id IS NULL',
    conversationId && `conversation = ${name(conversationId)}`,
    key && `key = ${bind(columnOf(key))}`,
    updatedSinceMs && `updated_ms >= ${bind(updatedSinceMs)}`,
  ];
  return conditions.filter(Boolean) as string[];
}

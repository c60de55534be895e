import { decodeMail, encodeMail, type Mail, type Timing } from '@entente/contracts';
import { bulkUpsert, type Queryable, type Transaction } from '@entente/store';

/** Mail that is not yet due: a delayed message, or a schedule with its next tick. */
export interface Timer {
  id: number;
  /** The agent that it ends with, or 0. */
  agentId: number;
  /** Only a schedule has one. */
  key: string | null;
  dueMs: number;
  /** When `dueMs` was worked out. */
  setMs: number;
  /** The size that limits go by. */
  bytes: number;
  terms: Terms;
  message: Mail;
}

/** Stored as JSON, so a change here is a migration. A plain delay has no timing. */
export interface Terms extends Timing {
  ttlMs?: number | undefined;
  inbox?: string | undefined;
  /** The holder of the receiver's name when it was set. A later holder does not get it. */
  receiverOwner?: string | undefined;
}

export type FoundTimer = Pick<Timer, 'id' | 'agentId' | 'key' | 'dueMs' | 'bytes'>;

const FOUND = 'id, agent_id AS "agentId", key, due_ms AS "dueMs", bytes';

const UPSERT = bulkUpsert(
  'transport.timers',
  { id: 'bigint' },
  {
    agent_id: 'bigint',
    key: 'text',
    basis: 'text',
    due_ms: 'bigint',
    set_ms: 'bigint',
    bytes: 'bigint',
    terms: 'text',
    data: 'bytea',
  },
);

export function saveTimers(transaction: Transaction, timers: readonly Timer[]): void {
  transaction.defer({
    bulk: UPSERT,
    rows: timers.map(({ id, agentId, key, dueMs, setMs, bytes, terms, message }) => {
      const basis = terms.cron ? 'cron' : terms.atMs === undefined ? 'span' : 'time';
      const data = encodeMail([{ message, bytes }]);
      return [id, agentId, key, basis, dueMs, setMs, bytes, JSON.stringify(terms), data];
    }),
  });
}

export function deleteTimers(transaction: Transaction, ids: readonly number[]): void {
  if (ids.length > 0)
    transaction.defer({
      sql: 'DELETE FROM transport.timers WHERE id = ANY($1)',
      parameters: [ids],
    });
}

/** In the order given, less those that are gone. */
export async function readTimers(
  database: Queryable,
  found: readonly Pick<Timer, 'id'>[],
): Promise<Timer[]> {
  if (found.length === 0) return [];
  const rows = await database.query<FoundTimer & { setMs: number; terms: string; data: Buffer }>(
    `SELECT ${FOUND}, set_ms AS "setMs", terms, data FROM transport.timers WHERE id = ANY($1)`,
    [found.map(({ id }) => id)],
  );
  const timers = new Map<number, Timer>();
  for (const { terms, data, ...row } of rows) {
    const { message } = decodeMail(data)[0]!;
    timers.set(row.id, { ...row, terms: JSON.parse(terms) as Terms, message });
  }
  return found.flatMap(({ id }) => timers.get(id) ?? []);
}

export function findEarliest(database: Queryable, limit: number): Promise<FoundTimer[]> {
  const sql = `SELECT ${FOUND} FROM transport.timers ORDER BY due_ms, id LIMIT $1`;
  return database.query(sql, [limit]);
}

export function findOfAgent(
  database: Queryable,
  agentId: number,
  limit: number,
): Promise<FoundTimer[]> {
  const sql = `SELECT ${FOUND} FROM transport.timers WHERE agent_id = $1 LIMIT $2`;
  return database.query(sql, [agentId, limit]);
}

export function findSchedule(
  database: Queryable,
  agentId: number,
  key: string,
): Promise<FoundTimer[]> {
  const sql = `SELECT ${FOUND} FROM transport.timers WHERE agent_id = $1 AND key = $2`;
  return database.query(sql, [agentId, key]);
}

/** By agent and key. */
export function findSchedules(
  database: Queryable,
  after: [agentId: number, key: string],
  lastAgentId: number,
  limit: number,
): Promise<FoundTimer[]> {
  return database.query(
    `SELECT ${FOUND} FROM transport.timers
     WHERE key IS NOT NULL AND (agent_id, key) > ($1, $2) AND agent_id <= $3
     ORDER BY agent_id, key LIMIT $4`,
    [...after, lastAgentId, limit],
  );
}

/**
 * Mends what was set by a clock that was ahead. A span keeps what was left of it. A cron schedule
 * falls due before it was set, which has its next tick worked out again.
 */
export function retimeTimers(transaction: Transaction, nowMs: number, byMs: number): void {
  transaction.defer({
    sql: `UPDATE transport.timers SET due_ms = due_ms - $2, set_ms = set_ms - $2
      WHERE set_ms > $1 AND basis = 'span'`,
    parameters: [nowMs, byMs],
  });
  transaction.defer({
    sql: `UPDATE transport.timers SET due_ms = $1
      WHERE key IS NOT NULL AND set_ms > $1 AND basis = 'cron'`,
    parameters: [nowMs],
  });
}

// A webhook is a cursor in its task's events. It has `due_ms` while there may be something to post,
// and `ended_ms` once there never will be. A replica leases it by moving `due_ms` ahead.
import type { Origin } from '@entente/contracts';
import type { Queryable } from '@entente/store';

export interface WebhookRecord {
  id: string;
  taskId: string;
  contextId: string;
  agent: string;
  origin: Origin;
  /** The API key that it was made with, if any. It ends with that. */
  keyId: string | undefined;
  /** That of the protocol in which it was asked for. */
  version: string;
  url: string;
  token: string;
  authentication: { scheme: string; credentials: string } | undefined;
}

export interface Progress {
  /** The number of the last event that has been posted whole. */
  after: number;
  /** How many posts of the next one have been taken. */
  posted: number;
  failures: number;
  failingSinceMs?: number | undefined;
}

export interface Leased {
  key: string;
  lease: string;
  /** How often its task had been seen to change. */
  marks: number;
  record: WebhookRecord;
  progress: Progress;
}

/** A caller's id may hold anything, NUL included. */
function keyOf(taskId: string, id: string): string {
  return JSON.stringify([taskId, id]);
}

export async function readWebhooks(source: Queryable, taskId: string): Promise<WebhookRecord[]> {
  const sql = 'SELECT record FROM door.webhooks WHERE task_id = $1 ORDER BY key';
  return (await source.query<{ record: string }>(sql, [taskId])).map(
    ({ record }) => JSON.parse(record) as WebhookRecord,
  );
}

/** One that is there already keeps its place in the events. */
export async function writeWebhook(
  target: Queryable,
  record: WebhookRecord,
  after: number,
  nowMs: number,
): Promise<void> {
  const { taskId, id, origin } = record;
  const progress: Progress = { after, posted: 0, failures: 0 };
  await target.query(
    `INSERT INTO door.webhooks AS old (key, task_id, caller, marks, due_ms, record, progress) VALUES ($1, $2, $3, 0, $4, $5, $6)
     ON CONFLICT (key) DO UPDATE SET record = excluded.record, ended_ms = NULL,
       due_ms = CASE WHEN old.lease IS NULL THEN excluded.due_ms ELSE old.due_ms END`,
    [
      keyOf(taskId, id),
      taskId,
      origin.agent,
      nowMs,
      JSON.stringify(record),
      JSON.stringify(progress),
    ],
  );
}

export async function removeWebhook(target: Queryable, taskId: string, id: string): Promise<void> {
  await target.query('DELETE FROM door.webhooks WHERE key = $1', [keyOf(taskId, id)]);
}

/** Of those that have not ended. */
export async function countWebhooks(
  source: Queryable,
  caller: string,
): Promise<{ total: number; own: number }> {
  const [counts] = await source.query<{ total: number; own: number }>(
    `SELECT count(*) AS total, count(CASE WHEN caller = $1 THEN 1 END) AS own FROM door.webhooks WHERE ended_ms IS NULL`,
    [caller],
  );
  return counts!;
}

/** Deletes those that ended before the time, and all but the latest to end. */
export async function trimWebhooks(
  target: Queryable,
  beforeMs: number,
  kept: number,
): Promise<void> {
  await target.query(
    `DELETE FROM door.webhooks WHERE ended_ms < $1 OR ended_ms <=
       (SELECT ended_ms FROM door.webhooks WHERE ended_ms IS NOT NULL ORDER BY ended_ms DESC LIMIT 1 OFFSET $2)`,
    [beforeMs, kept],
  );
}

export async function readOutlook(source: Queryable): Promise<{ dueMs: number; hasAny: boolean }> {
  const [row] = await source.query<{ due: number | null; waiting: string | null }>(
    `SELECT (SELECT min(due_ms) FROM door.webhooks WHERE due_ms IS NOT NULL) AS due,
       (SELECT min(caller) FROM door.webhooks WHERE ended_ms IS NULL) AS waiting`,
  );
  return { dueMs: row!.due ?? Infinity, hasAny: row!.waiting !== null };
}

/** Those of these tasks that have a webhook which has not ended. */
export async function withWebhooks(source: Queryable, taskIds: string[]): Promise<string[]> {
  const sql =
    'SELECT DISTINCT task_id AS id FROM door.webhooks WHERE task_id = ANY($1) AND ended_ms IS NULL';
  return (await source.query<{ id: string }>(sql, [taskIds])).map(({ id }) => id);
}

/** Notes that these tasks, or any, may have changed. A webhook that waits to try again still waits. */
export async function markWebhooks(
  target: Queryable,
  nowMs: number,
  taskIds?: string[],
): Promise<void> {
  await target.query(
    `UPDATE door.webhooks SET marks = marks + 1, due_ms = coalesce(due_ms, $1)
     WHERE ended_ms IS NULL ${taskIds ? 'AND task_id = ANY($2)' : ''}`,
    taskIds ? [nowMs, taskIds] : [nowMs],
  );
}

export async function leaseWebhooks(
  target: Queryable,
  {
    lease,
    nowMs,
    untilMs,
    limit,
  }: { lease: string; nowMs: number; untilMs: number; limit: number },
): Promise<Leased[]> {
  // PostgreSQL tests the outer condition again on a row that another replica has just leased.
  const rows = await target.query<{ key: string; marks: number; record: string; progress: string }>(
    `UPDATE door.webhooks SET lease = $1, due_ms = $3
     WHERE due_ms <= $2 AND key IN (SELECT key FROM door.webhooks WHERE due_ms <= $2 ORDER BY due_ms LIMIT $4)
     RETURNING key, marks, record, progress`,
    [lease, nowMs, untilMs, limit],
  );
  return rows.map(({ record, progress, ...row }) => ({
    ...row,
    lease,
    record: JSON.parse(record) as WebhookRecord,
    progress: JSON.parse(progress) as Progress,
  }));
}

/** Stores its progress, and says whether the lease still holds. */
export async function renewLease(
  target: Queryable,
  { key, lease, progress }: Leased,
  untilMs: number,
): Promise<boolean> {
  const sql =
    'UPDATE door.webhooks SET progress = $3, due_ms = $4 WHERE key = $1 AND lease = $2 RETURNING key';
  return (await target.query(sql, [key, lease, JSON.stringify(progress), untilMs])).length > 0;
}

/** @param next A time to go on, or `idle` if it has posted all that there was. */
export async function endLease(
  target: Queryable,
  { key, lease, marks, progress }: Leased,
  next: number | 'idle' | 'ended',
  nowMs: number,
): Promise<void> {
  const update = (change: string, ...values: number[]): Promise<unknown> =>
    target.query(
      `UPDATE door.webhooks SET lease = NULL, progress = $3, ${change} WHERE key = $1 AND lease = $2`,
      [key, lease, JSON.stringify(progress), ...values],
    );
  if (next === 'ended') await update('due_ms = NULL, ended_ms = $4', nowMs);
  else if (next === 'idle')
    await update(
      'due_ms = CASE WHEN marks = $5 THEN NULL ELSE CAST($4 AS BIGINT) END',
      nowMs,
      marks,
    );
  else await update('due_ms = $4', next);
}

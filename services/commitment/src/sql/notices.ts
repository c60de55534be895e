import { isAnonymousName, overLimit } from '@entente/contracts';
import { bulkInsert, bulkUpsert, type Queryable, type Transaction } from '@entente/store';
import type { FinalState } from '../model/index.js';
import { columnKey } from '../rules/entry.js';
import type { Notice } from '../rules/notices.js';
import type { Bytes } from './head.js';

const MAX_WANTING = 100_000;

const WANT = bulkUpsert(
  'commitment.notices_wanted',
  { agent_key: 'text', agent_id: 'text' },
  { states: 'text', anonymous_ms: 'bigint' },
);
const QUEUE = bulkInsert(
  'commitment.outbox',
  { key: 'text', queued_ms: 'bigint', body: 'text' },
  'ON CONFLICT DO NOTHING',
);

export async function saveWanted(
  transaction: Transaction,
  [agent, id = '']: [string, string | undefined],
  states: FinalState[],
  nowMs: number,
): Promise<void> {
  const key = columnKey(agent);
  if (states.length > 0) await checkRoom(transaction, agent, id);
  if (states.length > 0)
    await transaction.bulk(WANT, [[key, id, states.join(), isAnonymousName(agent) ? nowMs : null]]);
  else
    await transaction.query(
      "DELETE FROM commitment.notices_wanted WHERE agent_key = $1 AND ($2 = '' OR agent_id = $2)",
      [key, id],
    );
}

async function checkRoom(database: Queryable, agent: string, id: string): Promise<void> {
  if ((await readWanted(database, [agent])).has(wantedKey(agent, id))) return;
  const [row] = await database.query<{ count: number }>(
    'SELECT count(*) AS count FROM commitment.notices_wanted',
  );
  if (row!.count >= MAX_WANTING)
    throw overLimit(`${MAX_WANTING} agents have asked for notices, which is the most that may`);
}

export function wantedKey(agent: string, id = ''): string {
  return `${id} ${columnKey(agent)}`;
}

/** By `wantedKey`, the states that each of these agents asked to be told of. */
export async function readWanted(
  database: Queryable,
  agents: Iterable<string>,
): Promise<Map<string, string[]>> {
  const rows = await database.query<{ agent_key: string; agent_id: string; states: string }>(
    'SELECT agent_key, agent_id, states FROM commitment.notices_wanted WHERE agent_key = ANY($1)',
    [[...agents].map(columnKey)],
  );
  return new Map(rows.map((row) => [`${row.agent_id} ${row.agent_key}`, row.states.split(',')]));
}

/** Made-up names that have not been seen to exist since this time. */
export async function readAnonymousWanting(
  database: Queryable,
  beforeMs: number,
  limit: number,
): Promise<string[]> {
  const rows = await database.query<{ agent_key: string }>(
    'SELECT agent_key FROM commitment.notices_wanted WHERE anonymous_ms < $1 ORDER BY anonymous_ms LIMIT $2',
    [beforeMs, limit],
  );
  return rows.map((row) => row.agent_key);
}

export async function keepWanting(
  transaction: Transaction,
  { present, gone }: { present: string[]; gone: string[] },
  nowMs: number,
): Promise<void> {
  await transaction.query('DELETE FROM commitment.notices_wanted WHERE agent_key = ANY($1)', [
    gone,
  ]);
  await transaction.query(
    'UPDATE commitment.notices_wanted SET anonymous_ms = $1 WHERE agent_key = ANY($2)',
    [nowMs, present],
  );
}

export function queueNotices(
  transaction: Transaction,
  notices: Notice[],
  nowMs: number,
  total: Bytes,
): void {
  const rows = notices.map((notice): [string, number, string] => [
    notice.key,
    nowMs,
    JSON.stringify(notice),
  ]);
  for (const [, , body] of rows) total.notices += Buffer.byteLength(body);
  transaction.defer({ bulk: QUEUE, rows });
}

export async function readOutbox(database: Queryable, limit: number): Promise<Notice[]> {
  const rows = await database.query<{ body: string }>(
    'SELECT body FROM commitment.outbox ORDER BY queued_ms LIMIT $1',
    [limit],
  );
  return rows.map(({ body }) => JSON.parse(body) as Notice);
}

export async function deleteNotices(
  transaction: Transaction,
  keys: string[],
  total: Bytes,
): Promise<void> {
  const rows = await transaction.query<{ bytes: number }>(
    'DELETE FROM commitment.outbox WHERE key = ANY($1) RETURNING octet_length(body) AS bytes',
    [keys],
  );
  for (const { bytes } of rows) total.notices -= bytes;
}

import { bulkUpsert, type Queryable, type Transaction } from '@entente/store';
import {
  connectedReaders,
  dueAtMs,
  nextRetryMs,
  waitingCount,
  type InboxState,
} from '../inbox-state.js';

const UPSERT = bulkUpsert(
  'transport.inboxes',
  { id: 'bigint' },
  {
    revision: 'bigint',
    waiting: 'bigint',
    bytes: 'bigint',
    readers: 'bigint',
    due_ms: 'bigint',
    retry_ms: 'bigint',
    state: 'text',
  },
);

export async function readInboxes(
  database: Queryable,
  ids: readonly number[],
): Promise<Map<number, InboxState>> {
  const rows = await database.query<{ id: number; state: string }>(
    'SELECT id, state FROM transport.inboxes WHERE id = ANY($1)',
    [ids],
  );
  return new Map(rows.map(({ id, state }) => [id, decodeState(state)]));
}

export function saveInboxes(transaction: Transaction, inboxes: [number, InboxState][]): void {
  transaction.defer({
    bulk: UPSERT,
    rows: inboxes.map(([id, state]) => [
      id,
      state.revision,
      state.isInternal || state.keepsOpen ? 0 : waitingCount(state),
      state.bytes,
      connectedReaders(state).length,
      dueAtMs(state) ?? null,
      nextRetryMs(state) ?? null,
      encodeState(state),
    ]),
  });
}

export function deleteInboxes(transaction: Transaction, ids: readonly number[]): void {
  if (ids.length > 0)
    transaction.defer({
      sql: 'DELETE FROM transport.inboxes WHERE id = ANY($1)',
      parameters: [ids],
    });
}

export async function findDueInboxes(
  database: Queryable,
  nowMs: number,
  limit: number,
): Promise<number[]> {
  const rows = await database.query<{ id: number }>(
    'SELECT id FROM transport.inboxes WHERE due_ms <= $1 ORDER BY due_ms DESC LIMIT $2',
    [nowMs, limit],
  );
  return rows.map(({ id }) => id);
}

/** Those with mail that is backing off, by the time of their next retry. */
export function findRetryingInboxes(
  database: Queryable,
  limit: number,
): Promise<{ id: number; dueMs: number }[]> {
  return database.query(
    `SELECT id, retry_ms AS "dueMs" FROM transport.inboxes
     WHERE retry_ms IS NOT NULL ORDER BY retry_ms LIMIT $1`,
    [limit],
  );
}

/** Those that have a reader, a hold that is running, or a lease. */
export async function findLiveInboxes(database: Queryable): Promise<number[]> {
  const rows = await database.query<{ id: number }>(
    'SELECT id FROM transport.inboxes WHERE readers > 0 OR due_ms IS NOT NULL',
  );
  return rows.map(({ id }) => id);
}

export interface Backlog {
  messages: number;
  bytes: number;
  /** How many have mail waiting. */
  inboxes: number;
  oldestAcceptedMs: number | null;
  deadLetters: number;
}

export async function readBacklog(database: Queryable): Promise<Backlog> {
  const [backlog] = await database.query<Backlog>(
    `SELECT CAST(coalesce(sum(waiting), 0) AS BIGINT) AS messages,
       CAST(coalesce(sum(bytes), 0) AS BIGINT) AS bytes,
       count(*) AS inboxes,
       min((SELECT accepted_ms FROM transport.mail WHERE inbox_id = inbox.id ORDER BY last_position LIMIT 1)) AS "oldestAcceptedMs",
       (SELECT dead_count FROM transport.head) AS "deadLetters"
     FROM transport.inboxes AS inbox WHERE waiting > 0`,
  );
  return backlog!;
}

/** In the store, the failures have another name. */
function encodeState({ failures, ...rest }: InboxState): string {
  return JSON.stringify(Object.assign(rest, { strikes: failures }));
}

function decodeState(text: string): InboxState {
  const { strikes, ...rest } = JSON.parse(text) as InboxState & { strikes: InboxState['failures'] };
  return { ...rest, failures: strikes };
}

import { bulkUpsert, type Queryable, type Transaction } from '@entente/store';
import type { ProxyStore } from '../deps.js';

/** A question is forgotten once this much has passed the agent's screen after it. */
const POSITIONS_REMEMBERED = 1_000_000;
const FORGOTTEN_AT_ONCE_MS = 600_000;
/** About what a row takes up with its indexes, beside its agents. */
const ROW_BYTES = 200;
const SIZE = `octet_length(agent_key) + ${ROW_BYTES}`;
/** No name holds one. */
const SEPARATOR = '\n';

export interface Question {
  position: number;
  label: string;
  /** The keys of the agents that may answer. */
  agents: string[];
  expiresMs: number;
}

const UPSERT = bulkUpsert(
  'proxy.questions',
  { screen_id: 'bigint', position: 'bigint' },
  { label: 'text', agent_key: 'text', expires_ms: 'bigint' },
);

export async function saveQuestions(
  transaction: Transaction,
  screenId: number,
  questions: readonly Question[],
): Promise<void> {
  const rows = questions.map(({ position, label, agents, expiresMs }) => [
    screenId,
    position,
    label,
    agents.join(SEPARATOR),
    expiresMs,
  ]);
  await transaction.bulk(UPSERT, rows);
  await transaction.query('DELETE FROM proxy.questions WHERE screen_id = $1 AND position < $2', [
    screenId,
    questions[0]!.position - POSITIONS_REMEMBERED,
  ]);
}

/** By label: who may answer. */
export async function findQuestions(
  database: Queryable,
  screenId: number,
  labels: readonly string[],
  nowMs: number,
): Promise<Map<string, Set<string>>> {
  const rows = await database.query<{ label: string; agent_key: string }>(
    // The sum keeps SQLite from walking all of the agent's questions by the primary key.
    'SELECT DISTINCT label, agent_key FROM proxy.questions WHERE label = ANY($1) AND screen_id + 0 = $2 AND expires_ms + 0 > $3',
    [labels, screenId, nowMs],
  );
  const found = new Map<string, Set<string>>();
  for (const { label, agent_key: agents } of rows) {
    const askees = found.get(label) ?? new Set<string>();
    for (const agent of agents.split(SEPARATOR)) askees.add(agent);
    found.set(label, askees);
  }
  return found;
}

export function sizeOf({ agents }: Question): number {
  return ROW_BYTES + Buffer.byteLength(agents.join(SEPARATOR));
}

/** The agents that have the most lose their oldest, so none crowds out another. Returns how many. */
export async function trimQuestions(transaction: Transaction, maxBytes: number): Promise<number> {
  const screens = await transaction.query<{ id: number; bytes: number }>(
    `SELECT screen_id AS id, CAST(sum(${SIZE}) AS BIGINT) AS bytes FROM proxy.questions
     GROUP BY screen_id ORDER BY bytes`,
  );
  let [leftBytes, count] = [maxBytes, 0];
  for (const [index, { id, bytes }] of screens.entries()) {
    const share = Math.floor(leftBytes / (screens.length - index));
    leftBytes -= Math.min(bytes, share);
    if (bytes <= share) continue;
    const gone = await transaction.query(
      `DELETE FROM proxy.questions WHERE screen_id = $1 AND position <= (
         SELECT max(position) FROM (
           SELECT position, sum(${SIZE}) OVER (ORDER BY position DESC) AS bytes
           FROM proxy.questions WHERE screen_id = $1
         ) AS newest WHERE bytes > $2) RETURNING position`,
      [id, share],
    );
    count += gone.length;
  }
  return count;
}

export async function forgetQuestions(store: ProxyStore, nowMs: number): Promise<void> {
  const [row] = await store.query<{ oldest: number | null }>(
    'SELECT min(expires_ms) AS oldest FROM proxy.questions',
  );
  if ((row?.oldest ?? Infinity) > nowMs) return;
  await store.transaction((transaction) =>
    transaction.query('DELETE FROM proxy.questions WHERE expires_ms <= $1', [
      Math.min(nowMs, row!.oldest! + FORGOTTEN_AT_ONCE_MS),
    ]),
  );
}

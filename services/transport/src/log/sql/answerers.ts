import { bulkUpsert, type Queryable, type Transaction } from '@entente/store';

const UPSERT = bulkUpsert(
  'transport.answerers',
  { key: 'text' },
  { agent_id: 'bigint', used_ms: 'bigint' },
);

/** Those of the keys that are stored. */
export async function readAnswerers(
  transaction: Transaction,
  keys: readonly string[],
): Promise<Set<string>> {
  const sql = 'SELECT key FROM transport.answerers WHERE key = ANY($1)';
  const rows = keys.length > 0 ? await transaction.query<{ key: string }>(sql, [keys]) : [];
  return new Set(rows.map(({ key }) => key));
}

/** @param agentIds By key: the agent that the row counts against, or 0 for none. */
export function saveAnswerers(
  transaction: Transaction,
  agentIds: ReadonlyMap<string, number>,
  nowMs: number,
): void {
  transaction.defer({ bulk: UPSERT, rows: [...agentIds].map((row) => [...row, nowMs]) });
}

/** The agent with the fewest rows comes first. */
export function countAnswerers(database: Queryable): Promise<{ agentId: number; count: number }[]> {
  return database.query(
    'SELECT agent_id AS "agentId", count(*) AS count FROM transport.answerers GROUP BY agent_id ORDER BY count',
  );
}

/** Deletes the agent's least recently used. */
export function forgetAnswerers(transaction: Transaction, agentId: number, count: number): void {
  transaction.defer({
    sql: `DELETE FROM transport.answerers WHERE key IN (
            SELECT key FROM transport.answerers WHERE agent_id = $1 ORDER BY used_ms LIMIT $2)`,
    parameters: [agentId, count],
  });
}

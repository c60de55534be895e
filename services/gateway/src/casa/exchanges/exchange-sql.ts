import { bulkInsert, type Queryable, type Transaction } from '@entente/store';
import { storedKey, type Exchange } from './exchange.js';

interface Row {
  id: string;
  label_key: string;
  conversation_key: string;
  details: string;
  agreed: number;
  expires_at_ms: number;
}

/** Saving an exchange again never takes back its agreement. */
const UPSERT = bulkInsert(
  'gateway.casa_exchanges',
  {
    label_key: 'text',
    id: 'text',
    conversation_key: 'text',
    details: 'text',
    agreed: 'bigint',
    expires_at_ms: 'bigint',
    due_at_ms: 'bigint',
  },
  `ON CONFLICT (label_key) DO UPDATE SET id = excluded.id, details = excluded.details,
    conversation_key = excluded.conversation_key, expires_at_ms = excluded.expires_at_ms,
    due_at_ms = excluded.due_at_ms,
    agreed = CASE WHEN casa_exchanges.id = excluded.id THEN casa_exchanges.agreed ELSE 0 END`,
);

/** Of several under one label, the last stands. */
export async function saveExchanges(database: Transaction, exchanges: Exchange[]): Promise<void> {
  const latest = new Map(exchanges.map((exchange) => [storedKey(exchange.labelKey), exchange]));
  const rows = [...latest].map(([key, one]) => [
    key,
    one.id,
    storedKey(one.conversationKey),
    JSON.stringify(one.details),
    0,
    one.expiresAtMs,
    one.dueAtMs ?? 0,
  ]);
  await database.bulk(UPSERT, rows);
}

export async function selectByLabel(database: Queryable, keys: string[]): Promise<Exchange[]> {
  const sql = 'SELECT * FROM gateway.casa_exchanges WHERE label_key = ANY($1)';
  const byStored = new Map(keys.map((key) => [storedKey(key), key]));
  const rows = await database.query<Row>(sql, [[...byStored.keys()]]);
  return rows.map((row) => ({ ...fromRow(row), labelKey: byStored.get(row.label_key)! }));
}

/** The longest-lived first, which puts questions before statements. */
export async function selectByConversation(database: Queryable, key: string): Promise<Exchange[]> {
  const sql = `SELECT * FROM gateway.casa_exchanges WHERE conversation_key = $1
    ORDER BY expires_at_ms DESC LIMIT 16`;
  return (await database.query<Row>(sql, [storedKey(key)])).map(fromRow);
}

/** Returns the ids of those that were not marked before. */
export async function markAgreed(database: Transaction, exchanges: Exchange[]): Promise<string[]> {
  if (exchanges.length === 0) return [];
  const sql = `UPDATE gateway.casa_exchanges SET agreed = 1
    WHERE label_key = ANY($1) AND id = ANY($2) AND agreed = 0 RETURNING id`;
  return (await database.query<Pick<Row, 'id'>>(sql, keysAndIds(exchanges))).map(({ id }) => id);
}

export async function unmarkAgreed(database: Transaction, exchanges: Exchange[]): Promise<void> {
  if (exchanges.length === 0) return;
  const sql = `UPDATE gateway.casa_exchanges SET agreed = 0
    WHERE label_key = ANY($1) AND id = ANY($2)`;
  await database.query(sql, keysAndIds(exchanges));
}

export async function deleteExchanges(database: Transaction, exchanges: Exchange[]): Promise<void> {
  if (exchanges.length === 0) return;
  const sql = 'DELETE FROM gateway.casa_exchanges WHERE label_key = ANY($1) AND id = ANY($2)';
  await database.query(sql, keysAndIds(exchanges));
}

export async function hasOverdue(database: Queryable, nowMs: number): Promise<boolean> {
  const sql =
    'SELECT 1 FROM gateway.casa_exchanges WHERE due_at_ms > 0 AND due_at_ms <= $1 LIMIT 1';
  return (await database.query(sql, [nowMs])).length > 0;
}

/** Gives each to one caller only. They stay open, so that a late answer is still understood. */
export async function takeOverdue(database: Transaction, nowMs: number): Promise<Exchange[]> {
  const sql = `UPDATE gateway.casa_exchanges SET due_at_ms = 0
    WHERE due_at_ms > 0 AND due_at_ms <= $1 RETURNING *`;
  return (await database.query<Row>(sql, [nowMs])).map(fromRow);
}

/** Deletes the expired, then those nearest to expiry until `limit` are left. Counts the latter. */
export async function pruneExchanges(
  database: Transaction,
  nowMs: number,
  limit: number,
): Promise<number> {
  await database.query('DELETE FROM gateway.casa_exchanges WHERE expires_at_ms <= $1', [nowMs]);
  const [row] = await database.query<{ total: number }>(
    'SELECT count(*) AS total FROM gateway.casa_exchanges',
  );
  const excess = row!.total - limit;
  if (excess <= 0) return 0;
  await database.query(
    `DELETE FROM gateway.casa_exchanges WHERE label_key IN
      (SELECT label_key FROM gateway.casa_exchanges ORDER BY expires_at_ms LIMIT $1)`,
    [excess],
  );
  return excess;
}

function keysAndIds(exchanges: Exchange[]): string[][] {
  return [exchanges.map(({ labelKey }) => storedKey(labelKey)), exchanges.map(({ id }) => id)];
}

function fromRow(row: Row): Exchange {
  return {
    id: row.id,
    labelKey: row.label_key,
    conversationKey: row.conversation_key,
    details: JSON.parse(row.details) as Exchange['details'],
    isAgreed: row.agreed === 1,
    expiresAtMs: row.expires_at_ms,
  };
}

import type { Receipt } from '@entente/contracts';
import { bulkUpsert, type Transaction } from '@entente/store';

const UPSERT = bulkUpsert(
  'transport.idempotency_keys',
  { key: 'text' },
  { expires_ms: 'bigint', receipt: 'text' },
);

export async function readReceipts(
  transaction: Transaction,
  keys: readonly string[],
  nowMs: number,
): Promise<Map<string, Receipt>> {
  if (keys.length === 0) return new Map();
  const rows = await transaction.query<{ key: string; receipt: string }>(
    'SELECT key, receipt FROM transport.idempotency_keys WHERE key = ANY($1) AND expires_ms > $2',
    [keys, nowMs],
  );
  return new Map(rows.map(({ key, receipt }) => [key, JSON.parse(receipt) as Receipt]));
}

export async function saveReceipts(
  transaction: Transaction,
  receipts: readonly [string, Receipt][],
  expiresMs: number,
): Promise<void> {
  await transaction.bulk(
    UPSERT,
    receipts.map(([key, receipt]) => [key, expiresMs, JSON.stringify(receipt)]),
  );
}

/** Returns how many it forgot. */
export async function forgetReceipts(
  transaction: Transaction,
  nowMs: number,
  limit: number,
): Promise<number> {
  const rows = await transaction.query(
    `DELETE FROM transport.idempotency_keys
     WHERE key IN (SELECT key FROM transport.idempotency_keys WHERE expires_ms <= $1 LIMIT $2)
     RETURNING expires_ms`,
    [nowMs, limit],
  );
  return rows.length;
}

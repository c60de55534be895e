import type { Receipt } from '@entente/contracts';
import { bulkUpsert, type Transaction } from '@entente/store';

const UPSERT = bulkUpsert(
  'transport.idempotency_keys',
  { key: 'text' },
  { expires_ms: 'bigint', receipt: 'text' },
);

export interface Kept {
  receipt: Receipt;
  expiresMs: number;
}

/** Some may have expired, and not yet been forgotten. */
export async function readReceipts(
  transaction: Transaction,
  keys: readonly string[],
): Promise<Map<string, Kept>> {
  if (keys.length === 0) return new Map();
  const rows = await transaction.query<{ key: string; receipt: string; expiresMs: number }>(
    'SELECT key, receipt, expires_ms AS "expiresMs" FROM transport.idempotency_keys WHERE key = ANY($1)',
    [keys],
  );
  return new Map(
    rows.map(({ key, receipt, expiresMs }) => [
      key,
      { receipt: JSON.parse(receipt) as Receipt, expiresMs },
    ]),
  );
}

/** Returns how many there were. */
export async function deleteReceipts(
  transaction: Transaction,
  keys: readonly string[],
): Promise<number> {
  const sql = 'DELETE FROM transport.idempotency_keys WHERE key = ANY($1) RETURNING expires_ms';
  return (await transaction.query(sql, [keys])).length;
}

export function saveReceipts(
  transaction: Transaction,
  receipts: readonly [string, Receipt][],
  expiresMs: number,
): void {
  transaction.defer({
    bulk: UPSERT,
    rows: receipts.map(([key, receipt]) => [key, expiresMs, JSON.stringify(receipt)]),
  });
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

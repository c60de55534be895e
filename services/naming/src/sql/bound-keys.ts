import { holderKey, type HolderRef } from '@entente/contracts';
import type { PublicKey } from '@entente/identity';
import type { Queryable, Transaction } from '@entente/store';
import { idIn } from './spaces.js';

/** Most recently used first. */
export async function readBoundKeys(database: Queryable, holder: HolderRef): Promise<PublicKey[]> {
  const rows = await database.query<{ x: string }>(
    'SELECT x FROM naming.bound_keys WHERE holder_id = $1 ORDER BY used_ms DESC, x',
    [holderKey(holder)],
  );
  return rows.map(({ x }) => ({ kty: 'OKP', crv: 'Ed25519', x }));
}

/** Binds the key if it is not bound yet. */
export async function useKey(
  transaction: Transaction,
  holder: HolderRef,
  { x }: Pick<PublicKey, 'x'>,
  nowMs: number,
): Promise<void> {
  await transaction.query(
    `INSERT INTO naming.bound_keys VALUES ($1, $2, $3)
      ON CONFLICT (holder_id, x) DO UPDATE SET used_ms = excluded.used_ms`,
    [holderKey(holder), x, nowMs],
  );
}

export async function unbindKeys(
  transaction: Transaction,
  holder: HolderRef,
  keys: PublicKey[],
): Promise<void> {
  if (keys.length === 0) return;
  await transaction.query('DELETE FROM naming.bound_keys WHERE holder_id = $1 AND x = ANY($2)', [
    holderKey(holder),
    keys.map(({ x }) => x),
  ]);
}

/** Only names' keys: a login's goes with the login. */
export async function dropIdleKeys(transaction: Transaction, idleSinceMs: number): Promise<void> {
  await transaction.query(
    `DELETE FROM naming.bound_keys WHERE used_ms <= $1
      AND EXISTS (SELECT 1 FROM naming.holders WHERE id = holder_id AND serial > 0)`,
    [idleSinceMs],
  );
}

export interface BoundKey {
  holderId: string;
  x: string;
  usedAtMs: number;
}

export async function readKeysOfSpace(database: Queryable, id: string): Promise<BoundKey[]> {
  const rows = await database.query<BoundKey>(
    `SELECT holder_id AS "holderId", x, used_ms AS "usedAtMs" FROM naming.bound_keys
      JOIN naming.holders ON id = holder_id WHERE space_id = $1`,
    [id],
  );
  return rows.map((row) => ({ ...row, holderId: idIn(row.holderId) }));
}

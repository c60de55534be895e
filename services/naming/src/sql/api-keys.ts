import { holderKey, type ApiKey, type HolderRef } from '@entente/contracts';
import type { Queryable, SqlValue, Transaction } from '@entente/store';
import { idIn, idOf, spaceIn, type InSpace, type SpaceColumns } from './spaces.js';

export interface ApiKeyRecord extends ApiKey {
  hash: string;
  holder: HolderRef;
  /** Orders the keys as they were made. */
  serial: number;
  /** When the last pass that was given for it expires. */
  mentionedUntilMs: number;
}

const FROM = 'FROM naming.api_keys k JOIN naming.holders h ON h.id = k.holder_id';
const SELECT = `SELECT k.id, k.hash, k.holder_id AS "holderId", k.serial, h.name, h.principal,
  h.space_id AS "spaceId", h.space_name AS "spaceName",
  k.allows_grpc AS "allowsGrpc", k.label, k.created_ms AS "createdAtMs",
  k.expires_ms AS "expiresAtMs", k.checked_ms AS "checkedAtMs",
  k.mentioned_until_ms AS "mentionedUntilMs" ${FROM}`;

async function select(
  database: Queryable,
  rest: string,
  ...values: SqlValue[]
): Promise<ApiKeyRecord[]> {
  const rows = await database.query<ApiKeyRecord & SpaceColumns & { holderId: string }>(
    `${SELECT} ${rest}`,
    values,
  );
  return rows.map(({ holderId, spaceId, spaceName, ...row }) => ({
    ...row,
    holder: { id: idIn(holderId), space: spaceIn({ spaceId, spaceName }) },
    allowsGrpc: Boolean(row.allowsGrpc),
  }));
}

export async function findApiKeyByHash(
  database: Queryable,
  hash: string,
): Promise<ApiKeyRecord | undefined> {
  return (await select(database, 'WHERE k.hash = $1', hash))[0];
}

export async function findApiKey(
  database: Queryable,
  space: InSpace,
  id: string,
): Promise<ApiKeyRecord | undefined> {
  return (await select(database, 'WHERE k.id = $1 AND k.space_id = $2', id, idOf(space)))[0];
}

/** An empty principal or holder is any. */
export interface ApiKeyFilter {
  space: InSpace;
  principal: string;
  holderId: string;
  nowMs: number;
}

const MATCHING = `WHERE k.space_id = $1 AND k.expires_ms > $2
  AND ($3 = '' OR h.principal = $3) AND ($4 = '' OR k.holder_id = $4)`;

function valuesOf({ space, nowMs, principal, holderId }: ApiKeyFilter): SqlValue[] {
  return [idOf(space), nowMs, principal, holderId && holderKey({ id: holderId, space })];
}

export function listApiKeys(
  database: Queryable,
  filter: ApiKeyFilter,
  afterSerial: number,
  limit: number,
): Promise<ApiKeyRecord[]> {
  const rest = `${MATCHING} AND k.serial > $5 ORDER BY k.serial LIMIT $6`;
  return select(database, rest, ...valuesOf(filter), afterSerial, limit);
}

export function readApiKeysOfSpace(database: Queryable, id: string): Promise<ApiKeyRecord[]> {
  return select(database, 'WHERE k.space_id = $1 ORDER BY k.serial', id);
}

export async function countApiKeys(database: Queryable, filter: ApiKeyFilter): Promise<number> {
  const sql = `SELECT count(*) AS count ${FROM} ${MATCHING}`;
  return (await database.query<{ count: number }>(sql, valuesOf(filter)))[0]!.count;
}

export async function insertApiKey(transaction: Transaction, key: ApiKeyRecord): Promise<void> {
  const { id, hash, holder, serial, allowsGrpc, label, createdAtMs, expiresAtMs } = key;
  await transaction.query(
    'INSERT INTO naming.api_keys VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, 0, 0)',
    [
      id,
      hash,
      holderKey(holder),
      idOf(holder.space),
      serial,
      Number(allowsGrpc),
      label,
      createdAtMs,
      expiresAtMs,
    ],
  );
}

export async function markChecked(
  transaction: Transaction,
  id: string,
  nowMs: number,
  mentionedUntilMs: number,
): Promise<void> {
  await transaction.query(
    'UPDATE naming.api_keys SET checked_ms = $2, mentioned_until_ms = $3 WHERE id = $1',
    [id, nowMs, mentionedUntilMs],
  );
}

export async function deleteApiKey(transaction: Transaction, id: string): Promise<void> {
  await transaction.query('DELETE FROM naming.api_keys WHERE id = $1', [id]);
}

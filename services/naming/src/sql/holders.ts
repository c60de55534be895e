import { holderKey, nameKey, type HolderRef } from '@entente/contracts';
import type { Queryable, SqlValue, Transaction } from '@entente/store';
import type { HolderRecord } from '../rules/names.js';
import {
  idIn,
  idOf,
  keyIn,
  SPACE_COLUMNS,
  spaceIn,
  type InSpace,
  type SpaceColumns,
} from './spaces.js';

const SELECT = `SELECT id, name, principal, trust_level AS "trustLevel", serial, origin,
  base_id AS "baseId", base, grants, created_ms AS "createdAtMs",
  mentioned_until_ms AS "mentionedUntilMs", ${SPACE_COLUMNS} FROM naming.holders`;
const WITH_KEY = 'JOIN naming.bound_keys ON holder_id = id';
const OF_PRINCIPAL = 'principal = $1 AND space_id = $2';

async function select(
  database: Queryable,
  rest: string,
  ...values: SqlValue[]
): Promise<HolderRecord[]> {
  const rows = await database.query<
    Omit<HolderRecord, 'grants'> & SpaceColumns & { grants: string }
  >(`${SELECT} ${rest}`, values);
  return rows.map(({ spaceId, spaceName, ...row }) => ({
    ...row,
    id: idIn(row.id),
    baseId: idIn(row.baseId),
    space: spaceIn({ spaceId, spaceName }),
    grants: JSON.parse(row.grants) as string[],
  }));
}

export async function findHolder(
  database: Queryable,
  holder: HolderRef,
): Promise<HolderRecord | undefined> {
  return (await select(database, 'WHERE id = $1', holderKey(holder)))[0];
}

/** In whichever space: a copy of one has the same ids, but none of its keys. */
export async function findHolderWithKey(
  database: Queryable,
  id: string,
  x: string,
): Promise<HolderRecord | undefined> {
  const rest = `${WITH_KEY} WHERE x = $1 AND id IN ($2, space_id || '/' || $2)`;
  return (await select(database, rest, x, id))[0];
}

export async function findLoginWithKey(
  database: Queryable,
  space: InSpace,
  principal: string,
  x: string,
): Promise<HolderRecord | undefined> {
  const rest = `${WITH_KEY} WHERE ${OF_PRINCIPAL} AND serial = 0 AND x = $3`;
  return (await select(database, rest, principal, idOf(space), x))[0];
}

export async function findName(
  database: Queryable,
  space: InSpace,
  name: string,
): Promise<HolderRecord | undefined> {
  return (await select(database, 'WHERE name_key = $1', keyIn(space, nameKey(name))))[0];
}

export function findBasedOn(database: Queryable, holders: HolderRef[]): Promise<HolderRecord[]> {
  return select(database, 'WHERE base_id = ANY($1) ORDER BY serial', holders.map(holderKey));
}

export function findOfPrincipal(
  database: Queryable,
  space: InSpace,
  principal: string,
): Promise<HolderRecord[]> {
  return select(database, `WHERE ${OF_PRINCIPAL} ORDER BY serial`, principal, idOf(space));
}

export function findOfSpace(database: Queryable, id: string): Promise<HolderRecord[]> {
  return select(database, 'WHERE space_id = $1 ORDER BY serial', id);
}

/** A login's serial is 0, so none is listed. An empty principal is any. */
export function listNames(
  database: Queryable,
  space: InSpace,
  principal: string,
  afterSerial: number,
  limit: number,
): Promise<HolderRecord[]> {
  const rest = 'space_id = $1 AND serial > $2 ORDER BY serial LIMIT $3';
  const values = [idOf(space), afterSerial, limit];
  if (!principal) return select(database, `WHERE ${rest}`, ...values);
  return select(database, `WHERE principal = $4 AND ${rest}`, ...values, principal);
}

export function findIdleLogins(
  database: Queryable,
  idleSinceMs: number,
  limit: number,
): Promise<HolderRecord[]> {
  return select(
    database,
    `${WITH_KEY} WHERE serial = 0 AND used_ms <= $1 LIMIT $2`,
    idleSinceMs,
    limit,
  );
}

export function findStalestLogins(
  database: Queryable,
  space: InSpace,
  principal: string,
  limit: number,
): Promise<HolderRecord[]> {
  return select(
    database,
    `${WITH_KEY} WHERE ${OF_PRINCIPAL} AND serial = 0 ORDER BY used_ms LIMIT $3`,
    principal,
    idOf(space),
    limit,
  );
}

export async function countOfPrincipal(
  database: Queryable,
  space: InSpace,
  principal: string,
): Promise<{ names: number; logins: number; ended: number }> {
  const [counts] = await database.query<{ names: number; logins: number; ended: number }>(
    `SELECT (SELECT count(*) FROM naming.holders WHERE ${OF_PRINCIPAL} AND serial > 0) AS "names",
      (SELECT count(*) FROM naming.holders WHERE ${OF_PRINCIPAL} AND serial = 0) AS "logins",
      (SELECT count(*) FROM naming.ended WHERE principal = $3) AS "ended"`,
    [principal, idOf(space), keyIn(space, principal)],
  );
  return counts!;
}

export async function countOfSpace(
  database: Queryable,
  id: string,
  kind: 'names' | 'logins',
): Promise<number> {
  const [row] = await database.query<{ count: number }>(
    `SELECT count(*) AS count FROM naming.holders WHERE space_id = $1 AND serial ${kind === 'names' ? '>' : '='} 0`,
    [id],
  );
  return row!.count;
}

export async function saveHolder(transaction: Transaction, holder: HolderRecord): Promise<void> {
  const { name, principal, trustLevel, serial, origin, baseId, base, space } = holder;
  await transaction.query(
    `INSERT INTO naming.holders VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14)
      ON CONFLICT (id) DO UPDATE SET trust_level = excluded.trust_level, grants = excluded.grants,
        mentioned_until_ms = excluded.mentioned_until_ms`,
    [
      holderKey(holder),
      name ? keyIn(space, nameKey(name)) : null,
      name,
      principal,
      trustLevel,
      serial,
      origin,
      baseId && holderKey({ id: baseId, space }),
      base,
      JSON.stringify(holder.grants),
      holder.createdAtMs,
      holder.mentionedUntilMs,
      idOf(space),
      space?.name ?? '',
    ],
  );
}

export async function mentionUntil(
  transaction: Transaction,
  holders: HolderRef[],
  untilMs: number,
): Promise<void> {
  await transaction.query(
    'UPDATE naming.holders SET mentioned_until_ms = $2 WHERE id = ANY($1) AND mentioned_until_ms < $2',
    [holders.map(holderKey), untilMs],
  );
}

export async function deleteHolders(transaction: Transaction, holders: HolderRef[]): Promise<void> {
  const ids = holders.map(holderKey);
  await transaction.query('DELETE FROM naming.holders WHERE id = ANY($1)', [ids]);
  await transaction.query('DELETE FROM naming.bound_keys WHERE holder_id = ANY($1)', [ids]);
  await transaction.query('DELETE FROM naming.api_keys WHERE holder_id = ANY($1)', [ids]);
}

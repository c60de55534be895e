import { nameKey } from '@entente/contracts';
import type { Queryable, SqlValue, Transaction } from '@entente/store';
import type { HolderRecord } from '../rules/names.js';

const SELECT = `SELECT id, name, principal, trust_level AS "trustLevel", serial, origin,
  base_id AS "baseId", base, grants, created_ms AS "createdAtMs",
  mentioned_until_ms AS "mentionedUntilMs" FROM naming.holders`;
const WITH_KEY = 'JOIN naming.bound_keys ON holder_id = id';

async function select(
  database: Queryable,
  rest: string,
  ...values: SqlValue[]
): Promise<HolderRecord[]> {
  const rows = await database.query<Omit<HolderRecord, 'grants'> & { grants: string }>(
    `${SELECT} ${rest}`,
    values,
  );
  return rows.map((row) => ({ ...row, grants: JSON.parse(row.grants) as string[] }));
}

export async function findHolder(
  database: Queryable,
  id: string,
): Promise<HolderRecord | undefined> {
  return (await select(database, 'WHERE id = $1', id))[0];
}

export async function findHolderWithKey(
  database: Queryable,
  id: string,
  x: string,
): Promise<HolderRecord | undefined> {
  return (await select(database, `${WITH_KEY} WHERE id = $1 AND x = $2`, id, x))[0];
}

export async function findName(
  database: Queryable,
  name: string,
): Promise<HolderRecord | undefined> {
  return (await select(database, 'WHERE name_key = $1', nameKey(name)))[0];
}

export function findBasedOn(database: Queryable, ids: string[]): Promise<HolderRecord[]> {
  return select(database, 'WHERE base_id = ANY($1) ORDER BY serial', ids);
}

export function findOfPrincipal(database: Queryable, principal: string): Promise<HolderRecord[]> {
  return select(database, 'WHERE principal = $1 ORDER BY serial', principal);
}

/** A login's serial is 0, so none is listed. An empty principal is any. */
export function listNames(
  database: Queryable,
  principal: string,
  afterSerial: number,
  limit: number,
): Promise<HolderRecord[]> {
  const rest = 'serial > $1 ORDER BY serial LIMIT $2';
  if (!principal) return select(database, `WHERE ${rest}`, afterSerial, limit);
  return select(database, `WHERE principal = $3 AND ${rest}`, afterSerial, limit, principal);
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
  principal: string,
  limit: number,
): Promise<HolderRecord[]> {
  return select(
    database,
    `${WITH_KEY} WHERE principal = $1 AND serial = 0 ORDER BY used_ms LIMIT $2`,
    principal,
    limit,
  );
}

export async function countOfPrincipal(
  database: Queryable,
  principal: string,
): Promise<{ names: number; logins: number; ended: number }> {
  const [counts] = await database.query<{ names: number; logins: number; ended: number }>(
    `SELECT (SELECT count(*) FROM naming.holders WHERE principal = $1 AND serial > 0) AS "names",
      (SELECT count(*) FROM naming.holders WHERE principal = $1 AND serial = 0) AS "logins",
      (SELECT count(*) FROM naming.ended WHERE principal = $1) AS "ended"`,
    [principal],
  );
  return counts!;
}

export async function saveHolder(transaction: Transaction, holder: HolderRecord): Promise<void> {
  const { id, name, principal, trustLevel, serial, origin, baseId, base } = holder;
  await transaction.query(
    `INSERT INTO naming.holders VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)
      ON CONFLICT (id) DO UPDATE SET trust_level = excluded.trust_level, grants = excluded.grants,
        mentioned_until_ms = excluded.mentioned_until_ms`,
    [
      id,
      name ? nameKey(name) : null,
      name,
      principal,
      trustLevel,
      serial,
      origin,
      baseId,
      base,
      JSON.stringify(holder.grants),
      holder.createdAtMs,
      holder.mentionedUntilMs,
    ],
  );
}

export async function mentionUntil(
  transaction: Transaction,
  ids: string[],
  untilMs: number,
): Promise<void> {
  await transaction.query(
    'UPDATE naming.holders SET mentioned_until_ms = $2 WHERE id = ANY($1) AND mentioned_until_ms < $2',
    [ids, untilMs],
  );
}

export async function deleteHolders(transaction: Transaction, ids: string[]): Promise<void> {
  await transaction.query('DELETE FROM naming.holders WHERE id = ANY($1)', [ids]);
  await transaction.query('DELETE FROM naming.bound_keys WHERE holder_id = ANY($1)', [ids]);
}

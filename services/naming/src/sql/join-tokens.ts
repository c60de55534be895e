import type { Queryable, SqlValue, Transaction } from '@entente/store';
import { idOf, SPACE_COLUMNS, spaceIn, type InSpace, type SpaceColumns } from './spaces.js';

export interface JoinToken {
  hash: string;
  space: InSpace;
  principal: string;
  grants: string[];
  uses: number;
  expiresAtMs: number;
}

export async function insertJoinToken(transaction: Transaction, token: JoinToken): Promise<void> {
  const { hash, space, principal, grants, uses, expiresAtMs } = token;
  await transaction.query('INSERT INTO naming.join_tokens VALUES ($1, $2, $3, $4, $5, $6, $7)', [
    hash,
    principal,
    JSON.stringify(grants),
    uses,
    expiresAtMs,
    idOf(space),
    space?.name ?? '',
  ]);
}

export async function countJoinTokens(
  database: Queryable,
  space: InSpace,
  nowMs: number,
): Promise<number> {
  const [row] = await database.query<{ count: number }>(
    'SELECT count(*) AS count FROM naming.join_tokens WHERE space_id = $1 AND expires_ms > $2',
    [idOf(space), nowMs],
  );
  return row!.count;
}

async function select(
  database: Queryable,
  where: string,
  ...values: SqlValue[]
): Promise<JoinToken[]> {
  const rows = await database.query<Omit<JoinToken, 'grants'> & SpaceColumns & { grants: string }>(
    `SELECT hash, principal, grants, uses, expires_ms AS "expiresAtMs", ${SPACE_COLUMNS}
      FROM naming.join_tokens WHERE ${where}`,
    values,
  );
  return rows.map(({ spaceId, spaceName, ...row }) => ({
    ...row,
    space: spaceIn({ spaceId, spaceName }),
    grants: JSON.parse(row.grants) as string[],
  }));
}

export async function findJoinToken(
  database: Queryable,
  hash: string,
  nowMs: number,
): Promise<JoinToken | undefined> {
  return (await select(database, 'hash = $1 AND expires_ms > $2', hash, nowMs))[0];
}

export function readJoinTokensOfSpace(database: Queryable, id: string): Promise<JoinToken[]> {
  return select(database, 'space_id = $1', id);
}

/** Says whether it had a use left. */
export async function useJoinToken(transaction: Transaction, hash: string): Promise<boolean> {
  const [row] = await transaction.query<{ uses: number }>(
    'UPDATE naming.join_tokens SET uses = uses - 1 WHERE hash = $1 RETURNING uses',
    [hash],
  );
  if (row?.uses === 0)
    await transaction.query('DELETE FROM naming.join_tokens WHERE hash = $1', [hash]);
  return row !== undefined;
}

/** Returns how many there were. */
export async function deleteJoinTokens(
  transaction: Transaction,
  space: InSpace,
  principal: string,
): Promise<number> {
  const sql =
    'DELETE FROM naming.join_tokens WHERE principal = $1 AND space_id = $2 RETURNING uses';
  return (await transaction.query(sql, [principal, idOf(space)])).length;
}

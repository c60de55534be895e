import type { KnownSpace, SpaceRef } from '@entente/contracts';
import type { Queryable, Transaction } from '@entente/store';

/** Undefined is the space `default`, which rows have as an empty id. */
export type InSpace = SpaceRef | undefined;

export interface SpaceColumns {
  spaceId: string;
  spaceName: string;
}

export const SPACE_COLUMNS = 'space_id AS "spaceId", space_name AS "spaceName"';

export function idOf(space: InSpace): string {
  return space?.id ?? '';
}

export function spaceIn({ spaceId: id, spaceName: name }: SpaceColumns): InSpace {
  return id ? { name, id } : undefined;
}

/** A name or a principal as a key among those of all spaces. Neither can start like this by itself. */
export function keyIn(space: InSpace, key: string): string {
  return space ? `${space.id}/${key}` : key;
}

/** Rows have a holder's id as its `holderKey`. */
export function idIn(key: string): string {
  return key.slice(key.indexOf('/') + 1);
}

export function readSpaces(database: Queryable): Promise<KnownSpace[]> {
  return database.query<KnownSpace>('SELECT name, id, number FROM naming.spaces');
}

/** A replica with a stale list may bring a deleted space back for a moment, so the latest counts. */
export async function findSpace(database: Queryable, name: string): Promise<SpaceRef | undefined> {
  const sql = 'SELECT name, id FROM naming.spaces WHERE name = $1 ORDER BY number DESC LIMIT 1';
  return (await database.query<SpaceRef>(sql, [name]))[0];
}

export async function insertSpace(
  transaction: Transaction,
  { id, name, number }: KnownSpace,
  firstCursor = 0,
): Promise<void> {
  const sql = 'INSERT INTO naming.spaces VALUES ($1, $2, $3, $4)';
  await transaction.query(sql, [id, name, number, firstCursor]);
}

/** A restored space has no events for what befell its names up to here. */
export async function firstCursorOf(database: Queryable, { id }: SpaceRef): Promise<number> {
  const sql = 'SELECT first_cursor AS cursor FROM naming.spaces WHERE id = $1';
  return (await database.query<{ cursor: number }>(sql, [id]))[0]?.cursor ?? 0;
}

/** With its join tokens. */
export async function deleteSpace(transaction: Transaction, id: string): Promise<void> {
  await transaction.query('DELETE FROM naming.spaces WHERE id = $1', [id]);
  await transaction.query('DELETE FROM naming.join_tokens WHERE space_id = $1', [id]);
}

import { hashOf } from '@entente/contracts';
import type { Queryable } from '@entente/store';

export interface NodeRow {
  /** The version that created it. */
  created: number;
  version: number;
  /** The last version that changed bytes which it had already. */
  overwritten: number;
  length: number;
  content: string;
}

/** A name may be too long for an index, and may hold NUL, which PostgreSQL's text may not. */
export function digestOf(name: string): string {
  return hashOf(name);
}

export async function findNode(
  database: Queryable,
  stateId: string,
  name: string,
): Promise<NodeRow | undefined> {
  const [node] = await database.query<NodeRow>(
    `SELECT created, version, overwritten, length, content FROM directory.state_nodes
     WHERE space = $1 AND digest = $2`,
    [stateId, digestOf(name)],
  );
  return node;
}

export function allNodes(
  database: Queryable,
  stateId: string,
): Promise<(Pick<NodeRow, 'length' | 'content'> & { name: Buffer })[]> {
  return database.query(
    'SELECT name, length, content FROM directory.state_nodes WHERE space = $1 ORDER BY created',
    [stateId],
  );
}

export async function saveNode(
  transaction: Queryable,
  stateId: string,
  name: string,
  { created, version, overwritten, length, content }: NodeRow,
): Promise<void> {
  await transaction.query(
    `INSERT INTO directory.state_nodes VALUES ($1, $2, $3, $4, $5, $6, $7, $8)
     ON CONFLICT (space, digest) DO UPDATE SET version = excluded.version,
       overwritten = excluded.overwritten, length = excluded.length, content = excluded.content`,
    [stateId, digestOf(name), created, version, overwritten, length, content, Buffer.from(name)],
  );
}

export async function deleteNode(
  transaction: Queryable,
  stateId: string,
  name: string,
): Promise<void> {
  await transaction.query('DELETE FROM directory.state_nodes WHERE space = $1 AND digest = $2', [
    stateId,
    digestOf(name),
  ]);
}

/** Their content is left for the sweeper. */
export async function deleteNodes(transaction: Queryable, stateId: string): Promise<void> {
  await transaction.query(
    `INSERT INTO directory.state_loose
     SELECT content, space, length, 0 FROM directory.state_nodes WHERE space = $1`,
    [stateId],
  );
  await transaction.query('DELETE FROM directory.state_nodes WHERE space = $1', [stateId]);
}

/** `isLast` marks the node after which none is left. */
export function listNodes(
  database: Queryable,
  stateId: string,
  page: { prefix: string; after: number; count: number; nameBytes: number },
): Promise<(Pick<NodeRow, 'created' | 'version' | 'length'> & { name: Buffer; isLast: number })[]> {
  const prefix = Buffer.from(page.prefix);
  return database.query(
    `SELECT name, created, version, length, "isLast" FROM (
       SELECT *, row_number() OVER so_far AS place, sum(length(name)) OVER so_far AS name_bytes,
         CASE WHEN lead(created) OVER so_far IS NULL THEN 1 ELSE 0 END AS "isLast"
       FROM (
         SELECT name, created, version, length FROM directory.state_nodes
         WHERE space = $1 AND created > $2 AND ($3 = 0 OR substr(name, 1, $3) = $4)
         ORDER BY created LIMIT $5 + 1
       ) AS matching WINDOW so_far AS (ORDER BY created)
     ) AS measured WHERE place <= $5 AND name_bytes <= $6 ORDER BY created`,
    [stateId, page.after, prefix.length, prefix, page.count, page.nameBytes],
  );
}

/** As JSON, or empty if there are none. */
export async function loadProperties(database: Queryable, stateId: string): Promise<string> {
  const [row] = await database.query<{ properties: string }>(
    'SELECT properties FROM directory.state_properties WHERE space = $1',
    [stateId],
  );
  return row?.properties ?? '';
}

export async function saveProperties(
  transaction: Queryable,
  stateId: string,
  properties: string,
): Promise<void> {
  if (properties === '')
    await transaction.query('DELETE FROM directory.state_properties WHERE space = $1', [stateId]);
  else
    await transaction.query(
      `INSERT INTO directory.state_properties VALUES ($1, $2)
       ON CONFLICT (space) DO UPDATE SET properties = excluded.properties`,
      [stateId, properties],
    );
}

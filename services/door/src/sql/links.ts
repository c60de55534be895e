import { nameKey } from '@entente/contracts';
import type { Queryable } from '@entente/store';

export interface LinkRecord {
  name: string;
  url: string;
  /** Empty for none. */
  secret: string;
  /** Empty for a bearer token. */
  secretHeader: string;
  linkedMs: number;
}

export interface StoredLink extends LinkRecord {
  problem: string;
  /** When its card was last asked for. */
  checkedMs: number;
}

interface Row {
  record: string;
  problem: string;
  checkedMs: number;
}

const SELECT = 'SELECT record, problem, checked_ms AS "checkedMs" FROM door.links';

function toLink({ record, problem, checkedMs }: Row): StoredLink {
  return { ...(JSON.parse(record) as LinkRecord), problem, checkedMs };
}

export async function readLink(source: Queryable, name: string): Promise<StoredLink | undefined> {
  return (await source.query<Row>(`${SELECT} WHERE name_key = $1`, [nameKey(name)])).map(toLink)[0];
}

export async function readLinks(source: Queryable): Promise<StoredLink[]> {
  return (await source.query<Row>(`${SELECT} ORDER BY name_key`)).map(toLink);
}

export async function writeLink(target: Queryable, record: LinkRecord): Promise<void> {
  await target.query(
    `INSERT INTO door.links VALUES ($1, $2, '', $3) ON CONFLICT (name_key)
     DO UPDATE SET record = excluded.record, problem = '', checked_ms = excluded.checked_ms`,
    [nameKey(record.name), JSON.stringify(record), record.linkedMs],
  );
}

export async function deleteLink(target: Queryable, name: string): Promise<void> {
  await target.query('DELETE FROM door.links WHERE name_key = $1', [nameKey(name)]);
  await target.query('DELETE FROM door.link_contexts WHERE name_key = $1', [nameKey(name)]);
}

export async function writeProblem(
  target: Queryable,
  name: string,
  problem: string,
): Promise<void> {
  const sql = 'UPDATE door.links SET problem = $2 WHERE name_key = $1';
  await target.query(sql, [nameKey(name), problem]);
}

/** Says whether this replica is the one to read the card again. */
export async function claimCheck(
  target: Queryable,
  { name, checkedMs }: StoredLink,
  nowMs: number,
): Promise<boolean> {
  const rows = await target.query(
    'UPDATE door.links SET checked_ms = $3 WHERE name_key = $1 AND checked_ms = $2 RETURNING name_key',
    [nameKey(name), checkedMs, nowMs],
  );
  return rows.length > 0;
}

export async function readContext(
  source: Queryable,
  name: string,
  conversation: string,
): Promise<string> {
  const [row] = await source.query<{ id: string }>(
    'SELECT context_id AS id FROM door.link_contexts WHERE name_key = $1 AND conversation = $2',
    [nameKey(name), conversation],
  );
  return row ? (JSON.parse(row.id) as string) : '';
}

export async function writeContext(
  target: Queryable,
  name: string,
  conversation: string,
  contextId: string,
  nowMs: number,
): Promise<void> {
  await target.query(
    `INSERT INTO door.link_contexts VALUES ($1, $2, $3, $4) ON CONFLICT (name_key, conversation)
     DO UPDATE SET context_id = excluded.context_id, used_ms = excluded.used_ms`,
    [nameKey(name), conversation, JSON.stringify(contextId), nowMs],
  );
}

/** Keeps those that were used last. */
export async function trimContexts(target: Queryable, kept: number): Promise<void> {
  await target.query(
    `DELETE FROM door.link_contexts WHERE used_ms <=
       (SELECT used_ms FROM door.link_contexts ORDER BY used_ms DESC LIMIT 1 OFFSET $1)`,
    [kept],
  );
}

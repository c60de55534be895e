import { nameKey, type Decision, type Denial } from '@entente/contracts';
import { bulkInsert, type Queryable, type Transaction } from '@entente/store';
import { lockHead } from './head.js';

type Stored = Omit<Denial, 'id'>;

/** A message that is judged again, as after a crash, keeps its one row. */
const UPSERT = bulkInsert(
  'proxy.denials',
  {
    id: 'bigint',
    screen_id: 'bigint',
    position: 'bigint',
    agent_key: 'text',
    owner_id: 'text',
    denied_ms: 'bigint',
    body: 'text',
  },
  'ON CONFLICT (screen_id, position) DO UPDATE SET body = excluded.body',
);

/** @param denials By their position in the screen, or for a skill's call in the agent's own inbox. */
export async function saveDenials(
  transaction: Transaction,
  screenId: number,
  ownerId: string,
  denials: ReadonlyMap<number, Stored>,
): Promise<void> {
  const { nextDenial } = await lockHead(transaction);
  const rows = [...denials].map(([position, denial], index) => [
    nextDenial + index,
    screenId,
    position,
    nameKey(denial.agent),
    ownerId,
    denial.deniedAtMs,
    JSON.stringify(denial),
  ]);
  const storedBytes = async (): Promise<number> => {
    const [row] = await transaction.query<{ bytes: number }>(
      `SELECT CAST(coalesce(sum(octet_length(body)), 0) AS BIGINT) AS bytes FROM proxy.denials
       WHERE screen_id = $1 AND position BETWEEN $2 AND $3`,
      [screenId, Math.min(...denials.keys()), Math.max(...denials.keys())],
    );
    return row!.bytes;
  };
  const replacedBytes = await storedBytes();
  await transaction.bulk(UPSERT, rows);
  await transaction.query(
    'UPDATE proxy.head SET next_denial = $1, denial_bytes = denial_bytes + $2',
    [nextDenial + rows.length, (await storedBytes()) - replacedBytes],
  );
}

/** Those that were recorded and perhaps not carried out, by position. */
export async function readDenialsFrom(
  database: Queryable,
  screenId: number,
  position: number,
): Promise<Map<number, Decision>> {
  const rows = await database.query<{ position: number; body: string }>(
    'SELECT position, body FROM proxy.denials WHERE screen_id = $1 AND position >= $2 ORDER BY position LIMIT 10000',
    [screenId, position],
  );
  const denials = rows.map((row) => [row.position, JSON.parse(row.body) as Stored] as const);
  return new Map(
    denials.flatMap(([at, { dryRun, decision }]) => (dryRun ? [] : [[at, decision!]])),
  );
}

export interface DenialQuery {
  /** Empty for any. */
  name: string;
  /** Empty for any. */
  ownerId: string;
  /** The id that the page before ended with, or 0. */
  lastId: number;
  isNewestFirst: boolean;
  limit: number;
}

export async function listDenials(database: Queryable, query: DenialQuery): Promise<Denial[]> {
  const { name, ownerId, lastId, isNewestFirst, limit } = query;
  const rows = await database.query<{ id: number; body: string }>(
    `SELECT id, body FROM proxy.denials
     WHERE id ${isNewestFirst ? '<' : '>'} $1 AND ${name ? 'agent_key' : "''"} = $2 AND ${ownerId ? 'owner_id' : "''"} = $3
     ORDER BY id ${isNewestFirst ? 'DESC' : 'ASC'} LIMIT $4`,
    [isNewestFirst ? lastId || Number.MAX_SAFE_INTEGER : lastId, nameKey(name), ownerId, limit],
  );
  return rows.map(({ id, body }) => ({ id, ...(JSON.parse(body) as Stored) }));
}

export async function countDropped(database: Queryable): Promise<number> {
  return (await database.query<{ dropped: number }>('SELECT dropped FROM proxy.head'))[0]!.dropped;
}

/** Drops some of the oldest, if they are past any limit, and returns how many. */
export async function dropDenials(
  transaction: Transaction,
  kept: { maxCount: number; maxBytes: number; fromMs: number },
  limit: number,
): Promise<number> {
  const head = await lockHead(transaction);
  const oldest = await transaction.query<{ id: number; denied_ms: number; bytes: number }>(
    'SELECT id, denied_ms, octet_length(body) AS bytes FROM proxy.denials ORDER BY id LIMIT $1',
    [limit],
  );
  let [count, bytesLeft] = [0, head.denialBytes];
  for (const { id, denied_ms: deniedMs, bytes } of oldest) {
    const isRecent = id >= head.nextDenial - kept.maxCount && deniedMs >= kept.fromMs;
    if (isRecent && bytesLeft <= kept.maxBytes) break;
    count++;
    bytesLeft -= bytes;
  }
  if (count === 0) return 0;
  await transaction.query('DELETE FROM proxy.denials WHERE id <= $1', [oldest[count - 1]!.id]);
  await transaction.query('UPDATE proxy.head SET dropped = dropped + $1, denial_bytes = $2', [
    count,
    bytesLeft,
  ]);
  return count;
}

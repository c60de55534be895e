// Who owns the log, and which replicas live. Only `readHolder` and `claimLog` run on SQLite too.
import type { Endpoint } from '@entente/runtime';
import type { Database, Queryable, Session } from '@entente/store';

/** A lease that seems longer was taken before the server's clock went back. */
export const MAX_LEASE_MS = 15_000;
const FORGET_AFTER_MS = 3_600_000;

const NOW_MS = '(extract(epoch FROM clock_timestamp()) * 1000)::bigint';
/** Each replica holds a lock on its id, which ends with its connection. */
const IS_ALIVE = `(until_ms - ${NOW_MS} BETWEEN 0 AND ${MAX_LEASE_MS}
  AND NOT pg_try_advisory_xact_lock_shared(hashtextextended(replicas.id, 0)))`;

/** A frozen owner may be in mid-commit. One that has just begun may be a rival's claim, though. */
const END_STALLED_COMMIT = `SELECT set_config('lock_timeout', '1s', true),
  (SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
   WHERE backend_xid = (SELECT xmax FROM transport.head WHERE token = $1)
     AND usename = current_user AND xact_start < clock_timestamp() - interval '1s')`;

export interface Replica extends Endpoint {
  id: string;
  secret: string;
}

export interface Holder {
  /** The id of the replica that claimed the log last. */
  owner: string;
  /** New with each claim. */
  token: string;
  revision: number;
}

/** Gives the address that the server sees this replica come from. */
export async function enlist(session: Session): Promise<string> {
  await session.query(`DELETE FROM transport.replicas WHERE until_ms < ${NOW_MS} - $1`, [
    FORGET_AFTER_MS,
  ]);
  const [row] = await session.query<{ host: string | null }>(
    'SELECT host(inet_client_addr()) AS host',
  );
  return row!.host ?? '';
}

export function renewLease(
  session: Session,
  { id, address, serverName, secret }: Replica,
  leaseMs: number,
): Promise<void> {
  const transaction = session.begin();
  // Each time, since a connection of ours that the server has yet to miss may still have it.
  transaction.defer({
    sql: 'SELECT pg_try_advisory_lock(hashtextextended($1, 0))',
    parameters: [id],
  });
  transaction.defer({
    sql: `INSERT INTO transport.replicas VALUES ($1, ${NOW_MS} + $2, $3, $4, $5) ON CONFLICT (id) DO UPDATE
      SET until_ms = excluded.until_ms, address = excluded.address, server_name = excluded.server_name`,
    parameters: [id, leaseMs, address, serverName, secret],
  });
  return transaction.commit();
}

/** Of those with these ids. Asked on a replica's own connection, it leaves that replica out. */
export function findLiving(database: Queryable, ids: readonly string[]): Promise<Replica[]> {
  return database.query(
    `SELECT id, address, server_name AS "serverName", secret FROM transport.replicas
     WHERE CASE WHEN id = ANY($1) THEN ${IS_ALIVE} END`,
    [ids],
  );
}

export async function readHolder(database: Queryable): Promise<Holder> {
  return (await database.query<Holder>('SELECT owner, token, revision FROM transport.head'))[0]!;
}

/** Says whether the log is this replica's now. It is not if another has claimed it since `from`. */
export async function claimLog(
  { kind }: Database,
  session: Session,
  from: Holder,
  { owner, token }: Omit<Holder, 'revision'>,
): Promise<boolean> {
  const transaction = session.begin();
  if (kind === 'postgres') transaction.defer({ sql: END_STALLED_COMMIT, parameters: [from.token] });
  transaction.defer({
    sql: 'UPDATE transport.head SET owner = $1, token = $2 WHERE token = $3',
    parameters: [owner, token, from.token],
  });
  await transaction.commit();
  return (await readHolder(session)).token === token;
}

/** Has the log claimed at once by this replica, or with none by any. */
export function passLog(session: Session, token: string, heir: string): Promise<void> {
  const transaction = session.begin();
  transaction.defer({
    sql: 'UPDATE transport.head SET owner = $1 WHERE token = $2',
    parameters: [heir, token],
  });
  return transaction.commit();
}

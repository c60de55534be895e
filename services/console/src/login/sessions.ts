import { randomBytes } from 'node:crypto';
import { hashOf } from '@entente/contracts';
import { readCredential, type StoredKey } from '@entente/identity';
import { CLOCK_SLACK_MS, type ServiceContext } from '@entente/runtime';
import { migrate, openDatabase } from '@entente/store';
import type { Database, Migration, Queryable } from '@entente/store';

const SCHEMA = 'console';

/** They hold nothing that a backup would need. */
const MIGRATIONS: Migration[] = [
  {
    sql: `CREATE TABLE console.sessions (
      secret_hash TEXT PRIMARY KEY,
      kind TEXT NOT NULL,
      principal TEXT NOT NULL,
      made_ms BIGINT NOT NULL,
      ends_ms BIGINT NOT NULL,
      body TEXT NOT NULL
    )`,
  },
];

/** A ticket is what a link carries. It can only be exchanged for a cookie, once. */
export type Kind = 'ticket' | 'cookie';

/** A key that is bound to a person's name or login, and that only the console holds. */
export interface Session {
  key: StoredKey;
  credential: string;
  /** It is a login that was made for the session, and ends with it. */
  isDisposable: boolean;
}

export async function openSessions(store: ServiceContext['store']): Promise<Database> {
  const database = await openDatabase(store, SCHEMA);
  try {
    await migrate(database, MIGRATIONS);
    return database;
  } catch (error) {
    await database.close();
    throw error;
  }
}

export function makeSecret(): string {
  return randomBytes(32).toString('base64url');
}

export async function insertSession(
  database: Queryable,
  kind: Kind,
  secret: string,
  session: Session,
  [madeMs, endsMs]: [number, number],
): Promise<void> {
  await database.query('INSERT INTO console.sessions VALUES ($1, $2, $3, $4, $5, $6)', [
    hashOf(secret),
    kind,
    principalOf(session),
    madeMs,
    endsMs,
    JSON.stringify(session),
  ]);
}

/** One that was made by a clock which was ahead would outlast its lifetime. */
const LIVE = `secret_hash = $1 AND kind = $2 AND ends_ms > $3 AND made_ms - ${CLOCK_SLACK_MS} <= $3`;

export async function findSession(
  database: Queryable,
  secret: string,
  nowMs: number,
): Promise<Session | undefined> {
  const sql = `SELECT body FROM console.sessions WHERE ${LIVE}`;
  return sessionsIn(await database.query(sql, [hashOf(secret), 'cookie', nowMs]))[0];
}

export async function takeSession(
  database: Queryable,
  kind: Kind,
  secret: string,
  nowMs: number,
): Promise<Session | undefined> {
  const sql = `DELETE FROM console.sessions WHERE ${LIVE} RETURNING body`;
  return sessionsIn(await database.query(sql, [hashOf(secret), kind, nowMs]))[0];
}

export async function updateSession(
  database: Queryable,
  secret: string,
  session: Session,
): Promise<void> {
  await database.query('UPDATE console.sessions SET body = $2 WHERE secret_hash = $1', [
    hashOf(secret),
    JSON.stringify(session),
  ]);
}

export async function takeEndedSessions(database: Queryable, nowMs: number): Promise<Session[]> {
  const sql = `DELETE FROM console.sessions
    WHERE ends_ms <= $1 OR made_ms - ${CLOCK_SLACK_MS} > $1 RETURNING body`;
  return sessionsIn(await database.query(sql, [nowMs]));
}

/** Leaves a principal its latest sessions, so that none can crowd out another's. */
export async function takeSurplusSessions(
  database: Queryable,
  session: Session,
  kept: number,
): Promise<Session[]> {
  const sql = `DELETE FROM console.sessions WHERE principal = $1 AND secret_hash NOT IN
    (SELECT secret_hash FROM console.sessions WHERE principal = $1 ORDER BY made_ms DESC LIMIT $2)
    RETURNING body`;
  return sessionsIn(await database.query(sql, [principalOf(session), kept]));
}

/** Two spaces may each have a principal of one name. */
function principalOf({ credential }: Session): string {
  const { principal, space } = readCredential(credential);
  return space ? `${space.id}/${principal}` : principal;
}

function sessionsIn(rows: { body: string }[]): Session[] {
  return rows.map(({ body }) => JSON.parse(body) as Session);
}

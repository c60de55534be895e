import { bulkInsert, type BulkStatement, type Columns } from '@entente/store';
import type { Queryable, SqlValue, Transaction } from '@entente/store';
import { MASKS, meetsMask, nextEventAtMs, type Commitment } from '../model/index.js';
import {
  columnKey,
  EVERY_PARTITION,
  indexKeysOf,
  interestKey,
  interestOf,
} from '../rules/entry.js';
import type { Entry } from '../rules/entry.js';

/** Added to the turn of a marked commitment, which puts it behind every unmarked one. */
const MARKED = 2 ** 40;

const FIXED = {
  serial: 'bigint',
  creditor_key: 'text',
  creditor_id: 'text',
  conversation: 'text',
  lane: 'bigint',
  action: 'text',
} as const;
/** These change only when one that anyone may answer is answered. */
const DEBTOR = { debtor_key: 'text', debtor_id: 'text' } as const;
const CHANGING = {
  state: 'text',
  label_key: 'text',
  conversation_key: 'text',
  interest_key: 'text',
  wake_ms: 'bigint',
  due_ms: 'bigint',
  ended_ms: 'bigint',
  turn: 'bigint',
  leased_ms: 'bigint',
  body: 'text',
  extras: 'text',
} as const;

/** SQLite rewrites the index of every column that is set, whether or not its value changes. */
function upsertOf(updated: Columns): BulkStatement {
  const updates = Object.keys(updated).map((column) => `${column} = excluded.${column}`);
  return bulkInsert(
    'commitment.commitments',
    { ...FIXED, ...DEBTOR, ...CHANGING },
    `ON CONFLICT (serial) DO UPDATE SET ${updates.join(', ')}`,
  );
}

const UPSERT = upsertOf(CHANGING);
const UPSERT_WITH_DEBTOR = upsertOf({ ...DEBTOR, ...CHANGING });

/** @param bodies For each entry, its commitment as JSON, if that is at hand. */
export async function saveEntries(
  transaction: Transaction,
  bodies: ReadonlyMap<Entry, string | undefined>,
): Promise<void> {
  const owed: SqlValue[][] = [];
  const open: SqlValue[][] = [];
  for (const [entry, body] of bodies)
    (entry.commitment.obligated === false ? open : owed).push(rowOf(entry, body));
  await transaction.bulk(UPSERT, owed);
  await transaction.bulk(UPSERT_WITH_DEBTOR, open);
}

function rowOf(entry: Entry, body = JSON.stringify(entry.commitment)): SqlValue[] {
  const { commitment, history, home, lane, dependants, lease } = entry;
  const { debtor, conversationId, action, priority, marked } = commitment;
  const [labelKey, conversationKey] = indexKeysOf(commitment);
  const interest = interestOf(commitment);
  return [
    commitment.serial,
    columnKey(commitment.creditor),
    commitment.creditorId ?? null,
    conversationId ? columnKey(conversationId) : null,
    lane,
    action ? columnKey(action) : null,
    columnKey(debtor),
    commitment.debtorId ?? null,
    commitment.state,
    labelKey,
    conversationKey,
    interest ? interestKey(interest, home, debtor) : null,
    nextEventAtMs(commitment) ?? null,
    commitment.dueAtMs ?? null,
    commitment.endedAtMs ?? null,
    action && meetsMask(commitment, MASKS.executable) ? (marked ? MARKED : 0) - priority : null,
    lease && !lease.isFinished ? lease.untilMs : 0,
    body,
    JSON.stringify({ history, home, lane, dependants, lease }),
  ];
}

async function select(database: Queryable, rest: string, values: SqlValue[]): Promise<Entry[]> {
  const rows = await database.query<{ body: string; extras: string }>(
    `SELECT body, extras FROM commitment.commitments WHERE ${rest}`,
    values,
  );
  return rows.map(({ body, extras }) => {
    const entry = JSON.parse(extras) as Entry;
    entry.commitment = JSON.parse(body) as Commitment;
    return entry;
  });
}

export function readEntries(database: Queryable, serials: number[]): Promise<Entry[]> {
  return select(database, 'serial = ANY($1)', [serials]);
}

export function readByKeys(database: Queryable, keys: string[]): Promise<Entry[]> {
  return select(database, 'label_key = ANY($1) OR conversation_key = ANY($1)', [keys]);
}

export function readByInterest(database: Queryable, keys: string[]): Promise<Entry[]> {
  return select(database, 'interest_key = ANY($1)', [keys]);
}

export function readDue(
  database: Queryable,
  lane: number,
  beforeMs: number,
  limit: number,
): Promise<Entry[]> {
  return select(database, 'lane = $1 AND wake_ms < $2 ORDER BY wake_ms, serial LIMIT $3', [
    lane,
    beforeMs,
    limit,
  ]);
}

/** The next time that this partition's watermark, which is at `watermarkMs`, has to pass. */
export async function readNextWake(
  database: Queryable,
  partition: number,
  watermarkMs: number,
): Promise<number> {
  const [row] = await database.query<{ own: number | null; shared: number | null }>(
    `SELECT (SELECT min(wake_ms) FROM commitment.commitments WHERE lane = $1 AND wake_ms IS NOT NULL) AS own,
       (SELECT min(wake_ms) FROM commitment.commitments WHERE lane = ${EVERY_PARTITION} AND wake_ms >= $2) AS shared`,
    [partition, watermarkMs],
  );
  return Math.min(row!.own ?? Infinity, row!.shared ?? Infinity);
}

export async function countByInterest(
  database: Queryable,
  key: string,
  limit: number,
): Promise<number> {
  const [row] = await database.query<{ count: number }>(
    'SELECT count(*) AS count FROM (SELECT 1 FROM commitment.commitments WHERE interest_key = $1 LIMIT $2) AS found',
    [key, limit],
  );
  return row!.count;
}

export interface Executor {
  debtor: string;
  debtorId: string | undefined;
  /** Any, if empty. */
  actions: string[];
}

const EXECUTABLE = `debtor_key = $1 AND turn IS NOT NULL AND coalesce(debtor_id, '') = $2
  AND ($3 = 0 OR action = ANY($4))`;

function valuesOf({ debtor, debtorId = '', actions }: Executor): SqlValue[] {
  return [columnKey(debtor), debtorId, actions.length, actions.map(columnKey)];
}

/** In the order in which they are to run. */
export function readExecutable(
  database: Queryable,
  executor: Executor,
  freeAtMs: number,
  limit: number,
): Promise<Entry[]> {
  return select(database, `${EXECUTABLE} AND leased_ms <= $5 ORDER BY turn, serial LIMIT $6`, [
    ...valuesOf(executor),
    freeAtMs,
    limit,
  ]);
}

export function readMarked(
  database: Queryable,
  executor: Executor,
  limit: number,
): Promise<Entry[]> {
  return select(database, `${EXECUTABLE} AND turn > ${MARKED / 2} ORDER BY turn, serial LIMIT $5`, [
    ...valuesOf(executor),
    limit,
  ]);
}

export async function readNextLeaseEnd(database: Queryable, executor: Executor): Promise<number> {
  const [row] = await database.query<{ first: number | null }>(
    `SELECT min(leased_ms) AS first FROM commitment.commitments WHERE ${EXECUTABLE}`,
    valuesOf(executor),
  );
  return row!.first ?? Infinity;
}

export async function forgetEnded(
  transaction: Transaction,
  beforeMs: number,
  limit: number,
): Promise<number> {
  const rows = await transaction.query(
    `DELETE FROM commitment.commitments WHERE serial IN
       (SELECT serial FROM commitment.commitments WHERE ended_ms < $1 ORDER BY ended_ms LIMIT $2) RETURNING serial`,
    [beforeMs, limit],
  );
  return rows.length;
}

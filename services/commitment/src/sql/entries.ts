import { bulkInsert, type BulkStatement, type Columns } from '@entente/store';
import type { Queryable, SqlValue, Transaction } from '@entente/store';
import { hasEnded, MASKS, meetsMask, nextEventAtMs, type Commitment } from '../model/index.js';
import {
  columnKey,
  EVERY_PARTITION,
  indexKeysOf,
  interestKey,
  interestOf,
} from '../rules/entry.js';
import type { Entry } from '../rules/entry.js';
import type { Bytes } from './head.js';

/** Added to the turn of a marked commitment, which puts it behind every unmarked one. */
const MARKED = 2 ** 40;

/** About what a row's other columns and its index entries take. The migrations count it too. */
const ROW_OVERHEAD_BYTES = 300;

const FIXED = {
  serial: 'bigint',
  creditor_key: 'text',
  conversation: 'text',
  action: 'text',
  request_key: 'text',
  message_id: 'text',
} as const;
/** These change only when it is reassigned, or one that anyone may answer is answered. */
const ASSIGNED = {
  debtor_key: 'text',
  debtor_id: 'text',
  creditor_id: 'text',
  lane: 'bigint',
} as const;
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
    { ...FIXED, ...ASSIGNED, ...CHANGING },
    `ON CONFLICT (serial) DO UPDATE SET ${updates.join(', ')}`,
  );
}

const UPSERT = upsertOf(CHANGING);
const UPSERT_REASSIGNED = upsertOf({ ...ASSIGNED, ...CHANGING });

/** @param bodies For each entry, its commitment as JSON, if that is at hand. */
export function saveEntries(
  transaction: Transaction,
  bodies: ReadonlyMap<Entry, string | undefined>,
  total: Bytes,
): void {
  const plain: SqlValue[][] = [];
  const reassigned: SqlValue[][] = [];
  for (const [entry, body = JSON.stringify(entry.commitment)] of bodies) {
    const { commitment, history, home, lane, dependants, lease, beforeMove, counted } = entry;
    const extras = JSON.stringify({ history, home, lane, dependants, lease, beforeMove });
    if (counted) total[counted.as] -= counted.bytes;
    const { as, bytes } = countOf(entry, body, extras);
    total[as] += bytes;
    const isReassigned = entry.isReassigned || commitment.obligated === false;
    (isReassigned ? reassigned : plain).push(rowOf(entry, body, extras));
  }
  transaction.defer({ bulk: UPSERT, rows: plain });
  transaction.defer({ bulk: UPSERT_REASSIGNED, rows: reassigned });
}

function countOf(
  { commitment }: Entry,
  body: string,
  extras: string,
): NonNullable<Entry['counted']> {
  const bytes = Buffer.byteLength(body) + Buffer.byteLength(extras) + ROW_OVERHEAD_BYTES;
  return { as: hasEnded(commitment) ? 'ended' : 'open', bytes };
}

function rowOf(entry: Entry, body: string, extras: string): SqlValue[] {
  const { commitment, home, lane, lease } = entry;
  const { debtor, conversationId, action, priority, marked } = commitment;
  const [labelKey, conversationKey] = indexKeysOf(commitment);
  const interest = interestOf(commitment);
  return [
    commitment.serial,
    columnKey(commitment.creditor),
    conversationId ? columnKey(conversationId) : null,
    action ? columnKey(action) : null,
    entry.requestKey ?? null,
    columnKey(commitment.messageId ?? ''),
    columnKey(debtor),
    commitment.debtorId ?? null,
    commitment.creditorId ?? null,
    lane,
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
    extras,
  ];
}

function select(database: Queryable, rest: string, values: SqlValue[]): Promise<Entry[]> {
  return read(database, `SELECT body, extras FROM commitment.commitments WHERE ${rest}`, values);
}

async function read(database: Queryable, sql: string, values: SqlValue[]): Promise<Entry[]> {
  const rows = await database.query<{ body: string; extras: string }>(sql, values);
  return rows.map(({ body, extras }) => {
    const entry = JSON.parse(extras) as Entry;
    entry.commitment = JSON.parse(body) as Commitment;
    entry.counted = countOf(entry, body, extras);
    return entry;
  });
}

export function readEntries(database: Queryable, serials: number[]): Promise<Entry[]> {
  return select(database, 'serial = ANY($1)', [serials]);
}

/** Those that have one of the keys, or one of the interests. */
export function readByKeys(
  database: Queryable,
  keys: string[],
  interests: string[],
): Promise<Entry[]> {
  const test = 'label_key = ANY($1) OR conversation_key = ANY($1) OR interest_key = ANY($2)';
  return select(database, test, [keys, interests]);
}

export function readByRequest(database: Queryable, key: string): Promise<Entry[]> {
  return select(database, 'request_key = $1', [key]);
}

/** One for each interest that the partition's commitments have. */
export function readInterested(database: Queryable, partition: number): Promise<Entry[]> {
  const firsts = `SELECT min(serial) FROM commitment.commitments
    WHERE interest_key IS NOT NULL AND (interest_key LIKE $1 OR interest_key LIKE $2) GROUP BY interest_key`;
  return select(database, `serial IN (${firsts})`, [
    interestKey('all', partition, '%'),
    interestKey('conversations', partition, '%'),
  ]);
}

export function readOutstanding(
  database: Queryable,
  after: number,
  limit: number,
): Promise<Entry[]> {
  return select(database, 'ended_ms IS NULL AND serial > $1 ORDER BY serial LIMIT $2', [
    after,
    limit,
  ]);
}

/** The next outstanding ones that no deadline will end. */
export function readWithoutDeadline(
  database: Queryable,
  after: number,
  limit: number,
): Promise<Entry[]> {
  return select(
    database,
    'ended_ms IS NULL AND due_ms IS NULL AND serial > $1 ORDER BY serial LIMIT $2',
    [after, limit],
  );
}

/** Those whose action has begun and not finished, and whose lease ends before this time. */
export function readLeased(database: Queryable, beforeMs: number, limit: number): Promise<Entry[]> {
  return select(database, 'turn IS NOT NULL AND leased_ms > 0 AND leased_ms < $1 LIMIT $2', [
    beforeMs,
    limit,
  ]);
}

/** The next ones with an action yet to run, whose deadline is before this time. */
export function readOverdueActions(
  database: Queryable,
  beforeMs: number,
  after: number,
  limit: number,
): Promise<Entry[]> {
  const isOverdue =
    "wake_ms < $1 AND due_ms < $1 AND action IS NOT NULL AND state <> 'ready-fulfilled'";
  // The sum keeps the planner from walking all of the history in its order.
  return select(database, `${isOverdue} AND serial + 0 > $2 ORDER BY serial + 0 LIMIT $3`, [
    beforeMs,
    after,
    limit,
  ]);
}

/** Outstanding ones, from before this serial number, in which the name has no id. */
export function readUnowned(
  database: Queryable,
  name: string,
  before: number,
  limit: number,
): Promise<Entry[]> {
  const unowned =
    '(debtor_key = $1 AND debtor_id IS NULL) OR (creditor_key = $1 AND creditor_id IS NULL)';
  return select(database, `(${unowned}) AND serial < $2 AND ended_ms IS NULL LIMIT $3`, [
    columnKey(name),
    before,
    limit,
  ]);
}

/** Takes some of those that a migration has listed for the service to bring up to date. */
export async function takeUnrevised(transaction: Transaction, limit: number): Promise<number[]> {
  const rows = await transaction.query<{ serial: number }>(
    'DELETE FROM commitment.unrevised WHERE serial IN (SELECT serial FROM commitment.unrevised LIMIT $1) RETURNING serial',
    [limit],
  );
  return rows.map(({ serial }) => serial);
}

/** Some of those in the partition's lane, and then some in the shared one, each before its own time. */
export function readDue(
  database: Queryable,
  partition: number,
  beforeMs: { own: number; shared: number },
  limit: number,
): Promise<Entry[]> {
  const due = (lane: string, before: string): string => `SELECT * FROM (
    SELECT body, extras, lane, wake_ms, serial FROM commitment.commitments
    WHERE lane = ${lane} AND wake_ms < ${before} ORDER BY wake_ms, serial LIMIT $5) AS due`;
  return read(
    database,
    `${due('$1', '$2')} UNION ALL ${due('$3', '$4')} ORDER BY lane DESC, wake_ms, serial`,
    [partition, beforeMs.own, EVERY_PARTITION, beforeMs.shared, limit],
  );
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
  /** In open mode there is none, and the name has what any of its holders took on. */
  debtorId: string | undefined;
  /** Any, if empty. */
  actions: string[];
}

const EXECUTABLE = `debtor_key = $1 AND turn IS NOT NULL AND ($2 = '' OR debtor_id = $2)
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

/**
 * Forgets those that ended first: all from before the time, and as many more as are over the size.
 * Says whether it stopped at the limit.
 */
export async function forgetEnded(
  transaction: Transaction,
  total: Bytes,
  { beforeMs, maxBytes, limit }: { beforeMs: number; maxBytes: number; limit: number },
): Promise<boolean> {
  const rows = await transaction.query<{ serial: number; ended_ms: number; bytes: number }>(
    `SELECT serial, ended_ms, octet_length(body) + octet_length(extras) AS bytes
     FROM commitment.commitments WHERE ended_ms < $1 ORDER BY ended_ms LIMIT $2`,
    [total.ended > maxBytes ? Number.MAX_SAFE_INTEGER : beforeMs, limit],
  );
  const serials: number[] = [];
  for (const row of rows) {
    if (row.ended_ms >= beforeMs && total.ended <= maxBytes) break;
    total.ended -= row.bytes + ROW_OVERHEAD_BYTES;
    serials.push(row.serial);
  }
  if (serials.length > 0)
    transaction.defer({
      sql: 'DELETE FROM commitment.commitments WHERE serial = ANY($1)',
      parameters: [serials],
    });
  return serials.length === limit;
}

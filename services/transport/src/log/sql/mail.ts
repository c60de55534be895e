import { EncodedMail, encodeMail } from '@entente/contracts';
import type { Share } from '@entente/runtime';
import {
  bulkInsert,
  type BulkStatement,
  type Queryable,
  type SqlValue,
  type Transaction,
} from '@entente/store';
import { addressedTo, broadcastReceiver, originalOf, type Entry, type Row } from '../entry.js';
import { affordable } from '../memory.js';
import { decodeBody, type StoredBody } from './bodies.js';
import {
  insertSharedBodies,
  MIN_BYTES_SAVED,
  readSharedBody,
  releaseSharedBodies,
  type BodyCache,
} from './shared-bodies.js';

const INSERT = bulkInsert('transport.mail', {
  inbox_id: 'bigint',
  last_position: 'bigint',
  first_position: 'bigint',
  bytes: 'bigint',
  accepted_ms: 'bigint',
  expires_ms: 'bigint',
  json: 'text',
  data: 'bytea',
  shared_id: 'bigint',
});
const DELETE_WITHIN: BulkStatement = {
  sqlite: `DELETE FROM transport.mail
    WHERE inbox_id = $1 AND first_position >= $2 AND last_position >= $3 AND last_position < $4
    RETURNING inbox_id AS "inboxId", bytes, shared_id AS "sharedId"`,
  // Joined directly, the planner may hash on the inbox alone and read its whole backlog.
  postgres: `DELETE FROM transport.mail WHERE ctid = ANY(ARRAY(
      SELECT found.ctid
      FROM unnest($1::bigint[], $2::bigint[], $3::bigint[], $4::bigint[]) AS run (inbox, start, touched, stop),
      LATERAL (SELECT ctid FROM transport.mail
        WHERE inbox_id = run.inbox AND first_position >= run.start
          AND last_position >= run.touched AND last_position < run.stop
        ORDER BY last_position OFFSET 0) AS found))
    RETURNING inbox_id AS "inboxId", bytes, shared_id AS "sharedId"`,
};
/** Rows are encoded and written a part at a time, as a commit may have very many. */
const MAX_INSERT_BYTES = 4 * 1024 * 1024;
/** A smaller buffer would keep Node's shared one alive, and a larger one is mostly a plain copy to encode. */
const KEPT_ENCODED_BYTES = { min: 4096, max: 128 * 1024 };
const MAX_ROWS_READ = 500;
const BODY_BYTES = 'octet_length(json) + coalesce(octet_length(data), 0)';

function earliestExpiry(entries: readonly Entry[]): number | null {
  let earliest = Infinity;
  for (const { message } of entries)
    if (message.expiresAtMs > 0) earliest = Math.min(earliest, message.expiresAtMs);
  return earliest === Infinity ? null : earliest;
}

function toKeep(data: Buffer | null): EncodedMail | undefined {
  const { min, max } = KEPT_ENCODED_BYTES;
  return data && data.length >= min && data.length <= max ? new EncodedMail(data) : undefined;
}

export async function insertRows(
  transaction: Transaction,
  rows: readonly InboxRow[],
  nextId: () => number,
): Promise<void> {
  const part: SqlValue[][] = [];
  const shared: { id: number; users: number; data: Buffer }[] = [];
  let partBytes = 0;
  const writePart = async (): Promise<void> => {
    transaction.defer({ bulk: INSERT, rows: part.splice(0) });
    insertSharedBodies(transaction, shared.splice(0));
    partBytes = 0;
    await transaction.flushIfLarge();
  };
  for (const group of groupAlike(rows)) {
    const { entries, bytes } = group[0]![1];
    const times = [entries[0]!.message.acceptedAtMs, earliestExpiry(entries)];
    const id = (group.length - 1) * bytes >= MIN_BYTES_SAVED ? nextId() : null;
    const isBroadcast = broadcastReceiver(entries) !== undefined;
    const common = isBroadcast && !id ? null : encodeMail(entries.map(originalOf));
    const encoded = isBroadcast ? undefined : toKeep(common);
    if (id) shared.push({ id, users: group.length, data: common! });
    for (const [inboxId, row] of group) {
      const { first } = row;
      // Beside a shared body, the row holds only the name that broadcasts are addressed to.
      const json = id && isBroadcast ? JSON.stringify(broadcastReceiver(row.entries)) : '';
      const data = id ? null : (common ?? encodeMail(row.entries));
      part.push([inboxId, first + entries.length - 1, first, bytes, ...times, json, data, id]);
      row.encoded = encoded;
      if (id) Object.assign(row, { sharedEntries: entries, sharedId: id });
    }
    if ((partBytes += bytes) >= MAX_INSERT_BYTES) await writePart();
  }
  await writePart();
}

/**
 * A settled run, from `start` up to `stop`. Rows that end before `touched` went earlier, and
 * passing over them spares PostgreSQL a walk through index entries that await vacuuming.
 */
export type SettledRun = [inboxId: number, start: number, touched: number, stop: number];

/** Deletes the rows that lie wholly within the runs, and says what each weighed. */
export async function deleteRowsWithin(
  transaction: Transaction,
  runs: readonly SettledRun[],
): Promise<{ inboxId: number; bytes: number }[]> {
  const rows = await transaction.bulk<{ inboxId: number; bytes: number; sharedId: number | null }>(
    DELETE_WITHIN,
    runs,
  );
  releaseSharedBodies(
    transaction,
    rows.flatMap(({ sharedId }) => sharedId ?? []),
  );
  return rows;
}

/** For rows whose sizes and shared bodies are known already. */
export function deleteKnownRows(
  transaction: Transaction,
  runs: readonly SettledRun[],
  sharedIds: readonly number[],
): void {
  transaction.defer({ bulk: DELETE_WITHIN, rows: runs });
  releaseSharedBodies(transaction, sharedIds);
}

interface StoredRow extends StoredBody {
  first: number;
  bytes: number;
  sharedId: number | null;
}

/**
 * The rows from the one that holds `position` on: at least one, and no more once `maxBytes` is reached.
 *
 * @param share Made to cover them. If it cannot be, this throws `NoMemoryYet`.
 */
export async function readRows(
  database: Queryable,
  inboxId: number,
  position: number,
  maxBytes: number,
  bodies: BodyCache,
  share?: Share,
): Promise<Row[]> {
  // Sizes come first, as one row may be very large.
  const sizes = await database.query<{ last: number; bytes: number }>(
    `SELECT last_position AS last, bytes FROM transport.mail
     WHERE inbox_id = $1 AND last_position >= $2 ORDER BY last_position LIMIT $3`,
    [inboxId, position, Math.min(maxBytes, MAX_ROWS_READ)],
  );
  let total = 0;
  const end = share
    ? affordable(sizes, maxBytes, share).at(-1)
    : (sizes.find(({ bytes }) => (total += bytes) >= maxBytes) ?? sizes.at(-1));
  if (!end) return [];
  const stored = await database.query<StoredRow>(
    `SELECT first_position AS first, bytes, json, data, shared_id AS "sharedId"
     FROM transport.mail
     WHERE inbox_id = $1 AND last_position >= $2 AND last_position <= $3 ORDER BY last_position`,
    [inboxId, position, end.last],
  );
  const rows: Row[] = [];
  for (const one of stored) {
    const row = await decodeRow(database, one, bodies);
    if (row) rows.push(row);
  }
  // Outside a transaction, they may have been settled and deleted between the queries.
  return rows.length > 0
    ? rows
    : readRows(database, inboxId, end.last + 1, maxBytes, bodies, share);
}

async function decodeRow(
  database: Queryable,
  { first, bytes, sharedId, ...body }: StoredRow,
  bodies: BodyCache,
): Promise<Row | undefined> {
  if (sharedId === null)
    return { first, bytes, entries: decodeBody(body), encoded: toKeep(body.data) };
  const sharedEntries = await bodies.get(sharedId, () => readSharedBody(database, sharedId));
  const receiver = body.json ? (JSON.parse(body.json) as string) : undefined;
  return (
    sharedEntries && {
      first,
      bytes,
      entries: addressedTo(receiver, sharedEntries),
      sharedEntries,
      sharedId,
    }
  );
}

export interface ExpiringRow {
  first: number;
  inboxId: number;
  last: number;
  bytes: number;
}

export function findExpiringRows(
  database: Queryable,
  nowMs: number,
  limit: number,
): Promise<ExpiringRow[]> {
  return database.query(
    `SELECT inbox_id AS "inboxId", first_position AS first, last_position AS last, bytes
     FROM transport.mail
     WHERE expires_ms <= $1 ORDER BY expires_ms LIMIT $2`,
    [nowMs, limit],
  );
}

export function setRowExpiry(
  transaction: Transaction,
  { inboxId, last }: ExpiringRow,
  expiresMs: number | null,
): void {
  transaction.defer({
    sql: 'UPDATE transport.mail SET expires_ms = $3 WHERE inbox_id = $1 AND last_position = $2',
    parameters: [inboxId, last, expiresMs],
  });
}

export type InboxRow = [inboxId: number, row: Row];

/** Groups the rows that hold the very same messages, as those of a topic's subscribers mostly do. */
export function groupAlike(rows: readonly InboxRow[]): InboxRow[][] {
  const groups: InboxRow[][] = [];
  const latest = new Map<Entry, InboxRow[]>();
  for (const one of rows) {
    const { entries } = one[1];
    const group = latest.get(originalOf(entries[0]!));
    const others = group?.[0]![1].entries;
    if (
      others?.length === entries.length &&
      others.every((entry, at) => originalOf(entry) === originalOf(entries[at]!))
    ) {
      group!.push(one);
    } else {
      groups.push([one]);
      latest.set(originalOf(entries[0]!), groups.at(-1)!);
    }
  }
  return groups;
}

/** Of the rows that hold positions from `first` to `last`, those that were accepted after the time. */
export function findNewerRows(
  transaction: Transaction,
  inboxId: number,
  [first, last]: [number, number],
  afterMs: number,
): Promise<{ first: number; last: number }[]> {
  return transaction.query(
    `SELECT first_position AS first, last_position AS last FROM transport.mail
     WHERE inbox_id = $1 AND last_position >= $2 AND first_position <= $3 AND accepted_ms > $4
       AND last_position <= coalesce(
         (SELECT min(last_position) FROM transport.mail WHERE inbox_id = $1 AND last_position >= $3), $3)`,
    [inboxId, first, last, afterMs],
  );
}

/** Quick, but it counts a body that many inboxes share once for each. */
export async function mailBytesAtMost(database: Queryable): Promise<number> {
  const [row] = await database.query<{ bytes: number }>(
    'SELECT CAST(coalesce(sum(bytes), 0) AS BIGINT) AS bytes FROM transport.inboxes WHERE bytes > 0',
  );
  return row!.bytes;
}

export async function mailBytes(database: Queryable, bytesPerCopy: number): Promise<number> {
  const [row] = await database.query<{ bytes: number }>(
    `SELECT CAST(
       (SELECT coalesce(sum(${BODY_BYTES} + $1), 0) FROM transport.mail) +
       (SELECT coalesce(sum(${BODY_BYTES}), 0) FROM transport.shared_bodies) AS BIGINT) AS bytes`,
    [bytesPerCopy],
  );
  return row!.bytes;
}

/** Has the rows that have yet to expire looked at now. Returns their inboxes. */
export async function recheckExpiries(
  transaction: Transaction,
  nowMs: number,
): Promise<Set<number>> {
  const rows = await transaction.query<{ id: number }>(
    'UPDATE transport.mail SET expires_ms = $1 WHERE expires_ms > $1 RETURNING inbox_id AS id',
    [nowMs],
  );
  return new Set(rows.map(({ id }) => id));
}

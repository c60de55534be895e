import {
  bulkInsert,
  type BulkStatement,
  type Queryable,
  type SqlValue,
  type Transaction,
} from '@entente/store';
import { decodeEntries, encodeEntries, type Entry, type Row } from '../rules/entry.js';

const INSERT = bulkInsert('transport.mail', {
  inbox_id: 'bigint',
  last_position: 'bigint',
  first_position: 'bigint',
  bytes: 'bigint',
  accepted_ms: 'bigint',
  expires_ms: 'bigint',
  body: 'text',
});

const DELETE_WITHIN: BulkStatement = {
  sqlite: `DELETE FROM transport.mail
    WHERE inbox_id = $1 AND first_position >= $2 AND last_position >= $3 AND last_position < $4
    RETURNING inbox_id AS "inboxId", bytes`,
  // Joined directly, the planner may hash on the inbox alone and read its whole backlog.
  postgres: `DELETE FROM transport.mail WHERE ctid = ANY(ARRAY(
      SELECT found.ctid
      FROM unnest($1::bigint[], $2::bigint[], $3::bigint[], $4::bigint[]) AS run (inbox, start, touched, stop),
      LATERAL (SELECT ctid FROM transport.mail
        WHERE inbox_id = run.inbox AND first_position >= run.start
          AND last_position >= run.touched AND last_position < run.stop
        ORDER BY last_position OFFSET 0) AS found))
    RETURNING inbox_id AS "inboxId", bytes`,
};

/** A message for many inboxes is written out once for each, so that is done a part at a time. */
const MAX_INSERT_BYTES = 4 * 1024 * 1024;
const MAX_ROWS_READ = 500;

export function earliestExpiry(entries: readonly Entry[]): number | null {
  let earliest = Infinity;
  for (const { message } of entries)
    if (message.expiresAtMs > 0) earliest = Math.min(earliest, message.expiresAtMs);
  return earliest === Infinity ? null : earliest;
}

export async function insertRows(
  transaction: Transaction,
  rows: readonly [inboxId: number, Row][],
): Promise<void> {
  let part: SqlValue[][] = [];
  let partBytes = 0;
  for (const [inboxId, { first, entries, bytes }] of rows) {
    part.push([
      inboxId,
      first + entries.length - 1,
      first,
      bytes,
      entries[0]!.message.acceptedAtMs,
      earliestExpiry(entries),
      encodeEntries(entries),
    ]);
    if ((partBytes += bytes) < MAX_INSERT_BYTES) continue;
    await transaction.bulk(INSERT, part);
    part = [];
    partBytes = 0;
  }
  await transaction.bulk(INSERT, part);
}

/**
 * A settled run, from `start` up to `stop`. Rows that end before `touched` went earlier, and
 * passing over them spares PostgreSQL a walk through index entries that await vacuuming.
 */
export type SettledRun = [inboxId: number, start: number, touched: number, stop: number];

/** Deletes the rows that lie wholly within the runs, and says what each weighed. */
export function deleteRowsWithin(
  transaction: Transaction,
  runs: readonly SettledRun[],
): Promise<{ inboxId: number; bytes: number }[]> {
  return transaction.bulk(DELETE_WITHIN, runs);
}

/** The rows from the one that holds `position` on: at least one, and no more once `maxBytes` is reached. */
export async function readRows(
  database: Queryable,
  inboxId: number,
  position: number,
  maxBytes: number,
): Promise<Row[]> {
  // Sizes come first, as one row may be very large.
  const sizes = await database.query<{ last: number; bytes: number }>(
    `SELECT last_position AS last, bytes FROM transport.mail
     WHERE inbox_id = $1 AND last_position >= $2 ORDER BY last_position LIMIT $3`,
    [inboxId, position, Math.min(maxBytes, MAX_ROWS_READ)],
  );
  let total = 0;
  const end = sizes.find(({ bytes }) => (total += bytes) >= maxBytes) ?? sizes.at(-1);
  if (!end) return [];
  const rows = await database.query<{ first: number; bytes: number; body: string }>(
    `SELECT first_position AS first, bytes, body FROM transport.mail
     WHERE inbox_id = $1 AND last_position >= $2 AND last_position <= $3 ORDER BY last_position`,
    [inboxId, position, end.last],
  );
  // Outside a transaction, they may have been settled and deleted between the two queries.
  if (rows.length === 0) return readRows(database, inboxId, end.last + 1, maxBytes);
  return rows.map(({ first, bytes, body }) => ({ first, bytes, entries: decodeEntries(body) }));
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

export async function setRowExpiry(
  transaction: Transaction,
  { inboxId, last }: ExpiringRow,
  expiresMs: number | null,
): Promise<void> {
  await transaction.query(
    'UPDATE transport.mail SET expires_ms = $3 WHERE inbox_id = $1 AND last_position = $2',
    [inboxId, last, expiresMs],
  );
}

import { nameKey } from '@entente/contracts';
import { bulkInsert, type Queryable, type Transaction } from '@entente/store';
import { MASKS, meetsMask, type Commitment } from '../model/index.js';
import type { Head } from './head.js';

/** How far back a watch can resume. */
const CHANGES_KEPT = 100_000;
/** So that most commits need not ask what there is to forget. */
const FORGET_EVERY = 1000;
/** A row goes out as one response, so it stays well under the 4 MiB that gRPC clients take. */
const MAX_ROW_LENGTH = 256 * 1024;
const ROWS_AT_ONCE = 16;

const INSERT = bulkInsert('commitment.changes', { last_cursor: 'bigint', body: 'text' });

/** What a filter can tell apart, of how a commitment was before a change. */
type Before = Pick<Commitment, 'state' | 'debtor' | 'dueAtMs' | 'shared' | 'persistent' | 'marked'>;
export type StoredChange = [after: Commitment, before?: Before];

export interface ChangeRow {
  lastCursor: number;
  changes: StoredChange[];
  /** The name keys of the debtors for whom one of its changes left something to execute. */
  busyDebtors: Set<string>;
}

/** @param after As JSON. */
export function encodeChange(after: string, before: Commitment | undefined): string {
  if (!before) return `[${after}]`;
  const { state, debtor, dueAtMs, shared, persistent, marked } = before;
  return `[${after},${JSON.stringify({ state, debtor, dueAtMs, shared, persistent, marked })}]`;
}

export function stateBefore([after, before]: StoredChange): Commitment | undefined {
  if (!before) return undefined;
  const { state, debtor, dueAtMs, shared, persistent, marked } = before;
  return { ...after, failed: false, state, debtor, dueAtMs, shared, persistent, marked };
}

/** Moves the head's cursor to the last, and forgets the oldest to make room. */
export async function appendChanges(
  transaction: Transaction,
  head: Head,
  encoded: readonly string[],
  maxBytes: number,
): Promise<void> {
  const { cursor, bytes: total } = head;
  const rows: [number, string][] = [];
  for (let from = 0, to = 0; from < encoded.length; from = to) {
    for (let length = 0; to < encoded.length && length < MAX_ROW_LENGTH; to++)
      length += encoded[to]!.length;
    rows.push([cursor + to, `[${encoded.slice(from, to).join(',')}]`]);
  }
  transaction.defer({ bulk: INSERT, rows });
  head.cursor += encoded.length;
  for (const [, body] of rows) total.changes += Buffer.byteLength(body);

  const forget = async (test: string, value: number): Promise<number> => {
    const gone = await transaction.query<{ bytes: number }>(
      `DELETE FROM commitment.changes WHERE ${test} RETURNING octet_length(body) AS bytes`,
      [value],
    );
    for (const { bytes } of gone) total.changes -= bytes;
    return gone.length;
  };
  const isTime = Math.floor(head.cursor / FORGET_EVERY) > Math.floor(cursor / FORGET_EVERY);
  if (isTime && cursor > CHANGES_KEPT) await forget('last_cursor <= $1', cursor - CHANGES_KEPT);
  // This commit's own stay, so that a watch that has kept up always can go on.
  const oldest = `last_cursor IN (SELECT last_cursor FROM commitment.changes
    WHERE last_cursor <= $1 ORDER BY last_cursor LIMIT ${ROWS_AT_ONCE})`;
  while (total.changes > maxBytes && (await forget(oldest, cursor)) > 0);
}

/** The next changes. None, if the very next is not kept. */
export async function readChanges(database: Queryable, cursor: number): Promise<ChangeRow[]> {
  const rows = await database.query<{ last_cursor: number; body: string }>(
    `SELECT last_cursor, body FROM commitment.changes WHERE last_cursor > $1 ORDER BY last_cursor LIMIT ${ROWS_AT_ONCE}`,
    [cursor],
  );
  const read = rows.map((row) => {
    const changes = JSON.parse(row.body) as StoredChange[];
    const executable = changes.filter(([after]) => meetsMask(after, MASKS.executable));
    const busyDebtors = new Set(executable.map(([{ debtor }]) => nameKey(debtor)));
    return { lastCursor: row.last_cursor, changes, busyDebtors };
  });
  const seen = read[0] ? cursor - (read[0].lastCursor - read[0].changes.length) : 0;
  read[0]?.changes.splice(0, seen);
  return seen < 0 ? [] : read;
}

/** Leaves one empty row at the head's cursor, which shows every earlier cursor to be too old. */
export async function restartChanges(transaction: Transaction, head: Head): Promise<void> {
  const body = '[]';
  await transaction.query('DELETE FROM commitment.changes');
  await transaction.bulk(INSERT, [[head.cursor, body]]);
  head.bytes.changes = body.length;
}

import { bulkInsert, type Queryable, type Transaction } from '@entente/store';
import type { Entries } from '../model/record.js';
import { decode } from './encoding.js';

export type EntryKind = keyof Entries;
export type EntryRow = [id: number, number: number, kind: EntryKind, before: number, body: string];

/** A page ends with the entry that takes it past this. */
export const PAGE_BYTES = 1024 * 1024;

const INSERT = bulkInsert('tasks.entries', {
  task_id: 'bigint',
  number: 'bigint',
  kind: 'text',
  bytes_before: 'bigint',
  body: 'text',
});

export function insertEntries(transaction: Transaction, rows: EntryRow[]): void {
  if (rows.length > 0) transaction.defer({ bulk: INSERT, rows });
}

/** The next page of a task's entries of these kinds. It is empty only if there are no more. */
export async function readEntries<Kind extends EntryKind>(
  database: Queryable,
  id: number,
  kinds: Kind[],
  after: number,
): Promise<Entries[Kind][]> {
  const following = 'FROM tasks.entries WHERE task_id = $1 AND number > $2 AND kind = ANY($3)';
  const rows = await database.query<{ body: string }>(
    `SELECT body ${following}
      AND bytes_before < (SELECT bytes_before ${following} ORDER BY number LIMIT 1) + $4
      ORDER BY number`,
    [id, after, kinds, PAGE_BYTES],
  );
  return rows.map(({ body }) => decode(body));
}

export async function* allEntries<Kind extends EntryKind>(
  database: Queryable,
  id: number,
  kind: Kind,
): AsyncGenerator<Entries[Kind]> {
  for (let page = await readEntries(database, id, [kind], 0); page.length > 0;) {
    yield* page;
    page = await readEntries(database, id, [kind], page.at(-1)!.number);
  }
}

/** Undefined if the task has been forgotten meanwhile. */
export async function readEntry<Kind extends EntryKind = 'event'>(
  database: Queryable,
  id: number,
  number: number,
): Promise<Entries[Kind] | undefined> {
  const [row] = await database.query<{ body: string }>(
    'SELECT body FROM tasks.entries WHERE task_id = $1 AND number = $2',
    [id, number],
  );
  return row && decode(row.body);
}

async function readForEach<Entry>(
  database: Queryable,
  ids: number[],
  condition: string,
): Promise<Map<number, Entry[]>> {
  const found = new Map<number, Entry[]>(ids.map((id) => [id, []]));
  if (ids.length === 0) return found;
  const rows = await database.query<{ id: number; body: string }>(
    `SELECT task_id AS id, body FROM tasks.entries WHERE task_id = ANY($1) AND ${condition}
      ORDER BY task_id, number`,
    [ids],
  );
  for (const { id, body } of rows) found.get(id)!.push(decode(body));
  return found;
}

export function readEnds(
  database: Queryable,
  ids: number[],
): Promise<Map<number, Entries['end'][]>> {
  return readForEach(database, ids, "kind = 'end'");
}

/** What runs start from: for each task, its request and the first page of its steps. */
export function readBeginnings(
  database: Queryable,
  ids: number[],
): Promise<Map<number, (Entries['event'] | Entries['step'])[]>> {
  const condition = `(number = 1 OR (kind = 'step' AND bytes_before < ${PAGE_BYTES}))`;
  return readForEach(database, ids, condition);
}

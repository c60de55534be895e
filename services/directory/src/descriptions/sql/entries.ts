import { bulkInsert, bulkUpsert, type Queryable, type Transaction } from '@entente/store';
import type { Description } from '@entente/contracts';
import type { Entry } from '../rules/entry.js';
import { termsOf, type Probe } from '../rules/terms.js';

/** Sorts after whatever a prefix can go on with. */
const LAST = '\u{10FFFF}'.repeat(256);

const UPSERT_ENTRIES = bulkUpsert('directory.entries', { agent: 'text' }, { entry: 'text' });
const INSERT_TERMS = bulkInsert('directory.terms', { term: 'text', agent: 'text' });
const DELETE_TERMS = {
  sqlite: 'DELETE FROM directory.terms WHERE term = $1 AND agent = $2',
  postgres: `DELETE FROM directory.terms WHERE ctid = ANY(ARRAY(
    SELECT (SELECT ctid FROM directory.terms WHERE term = gone.term AND agent = gone.agent)
    FROM unnest($1::text[], $2::text[]) AS gone (term, agent)))`,
};

export async function readEntries(
  database: Queryable,
  keys: readonly string[],
): Promise<Map<string, Entry>> {
  const rows = await database.query<{ agent: string; entry: string }>(
    'SELECT agent, entry FROM directory.entries WHERE agent = ANY($1)',
    [keys],
  );
  return new Map(rows.map(({ agent, entry }) => [agent, parseEntry(entry)]));
}

/** A stored description has no `skills` unless it has some. */
export function withSkills(stored: Description): Description {
  return { ...stored, skills: stored.skills ?? [] };
}

function parseEntry(json: string): Entry {
  const entry = JSON.parse(json) as Entry;
  return { ...entry, description: withSkills(entry.description) };
}

function printEntry(entry: Entry): string {
  const { skills, ...rest } = entry.description;
  return JSON.stringify(skills.length > 0 ? entry : { ...entry, description: rest });
}

export interface EntryChange {
  before: Entry | undefined;
  after: Entry | undefined;
}

/** Returns how many bytes more they take up. */
export async function saveEntries(
  transaction: Transaction,
  changes: ReadonlyMap<string, EntryChange>,
): Promise<number> {
  const written: string[][] = [];
  const replaced: string[][] = [];
  const deleted: string[] = [];
  const newTerms: string[][] = [];
  const oldTerms: string[][] = [];
  for (const [key, { before, after }] of changes) {
    if (before) replaced.push([printEntry(before)]);
    if (after) written.push([key, printEntry(after)]);
    else deleted.push(key);
    const [had, has] = [termsOf(before), termsOf(after)];
    for (const term of had) if (!has.has(term)) oldTerms.push([term, key]);
    for (const term of has) if (!had.has(term)) newTerms.push([term, key]);
  }
  if (deleted.length > 0)
    await transaction.query('DELETE FROM directory.entries WHERE agent = ANY($1)', [deleted]);
  await transaction.bulk(UPSERT_ENTRIES, written);
  await transaction.bulk(DELETE_TERMS, oldTerms);
  await transaction.bulk(INSERT_TERMS, newTerms);
  const added = bytesOf(written.map((row) => row.slice(1))) + bytesOf(newTerms);
  return added - bytesOf(replaced) - bytesOf(oldTerms);
}

function bytesOf(rows: string[][]): number {
  return rows.flat().reduce((sum, text) => sum + Buffer.byteLength(text), 0);
}

/** The first `limit` keys that start with `prefix` and come after `after`. */
export interface KeyRange {
  prefix: string;
  after: string;
  limit: number;
}

function boundsOf({ prefix, after, limit }: KeyRange): (string | number)[] {
  // No key holds a control character, so none lies between `after` and this.
  const next = `${after}\x01`;
  return [compareKeys(next, prefix) > 0 ? next : prefix, prefix + LAST, limit];
}

/** In the order of their bytes, as the database has them. */
export function compareKeys(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

export async function findKeys(database: Queryable, range: KeyRange): Promise<string[]> {
  const rows = await database.query<{ agent: string }>(
    'SELECT agent FROM directory.entries WHERE agent >= $1 AND agent <= $2 ORDER BY agent LIMIT $3',
    boundsOf(range),
  );
  return rows.map(({ agent }) => agent);
}

/** Keys that the probe finds, and that have all of the `others` as well. */
export async function findKeysByTerm(
  database: Queryable,
  { term, isPrefix }: Probe,
  others: readonly string[],
  range: KeyRange,
): Promise<string[]> {
  const values = [...boundsOf(range), term, ...(isPrefix ? [term + LAST] : [])];
  // Scalar subqueries, since a planner is free to turn EXISTS into a join that reads a whole term.
  const checks = others.map(
    (_, index) => `AND (SELECT 1 FROM directory.terms other
      WHERE other.term = $${values.length + index + 1} AND other.agent = found.agent) = 1`,
  );
  const rows = await database.query<{ agent: string }>(
    `SELECT agent FROM directory.terms found
      WHERE ${isPrefix ? 'term >= $4 AND term <= $5' : 'term = $4'} AND agent >= $1 AND agent <= $2
      ${checks.join(' ')} ORDER BY agent LIMIT $3`,
    [...values, ...others],
  );
  return rows.map(({ agent }) => agent);
}

/** How many rows the probe finds, counting no further than `limit`. */
export async function countByTerm(
  database: Queryable,
  { term, isPrefix }: Probe,
  limit: number,
): Promise<number> {
  const [row] = await database.query<{ found: number }>(
    `SELECT count(*) AS found FROM (
      SELECT 1 FROM directory.terms WHERE term >= $1 AND term <= $2 ORDER BY term LIMIT $3) AS first_rows`,
    [term, isPrefix ? term + LAST : term, limit],
  );
  return row!.found;
}

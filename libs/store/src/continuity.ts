// A store can go back: by a restore, a copy of its files, or a failover to a standby that lags.
// Its counters then give out numbers that callers have seen already, with another meaning. So each
// schema keeps a mark that no copy of it shares, and its service skips ahead when that is wrong.
import { randomInt, randomUUID } from 'node:crypto';
import { statSync } from 'node:fs';
import type { Database, Transaction } from './database.js';
import type { Migration } from './migrations.js';

const CONTINUITY_TABLE = 'continuity';
/** A migration has made the table, so there is nothing to compare with yet. */
const UNMARKED = 'new';

const DATABASE_OID = '(SELECT oid FROM pg_database WHERE datname = current_database())';

const COUNTING_SINCE_MS = Date.UTC(2026, 0, 1);
/** More than any counter averages. Such numbers stay exact, and below 2^50, for over a century. */
const NUMBERS_PER_MS = 256;
const LEAST_SKIP = 2 ** 31;

/** PostgreSQL empties an unlogged table after a crash, and keeps it from base backups and standbys. */
export function continuityMigration(schema: string): Migration {
  const table = `${schema}.${CONTINUITY_TABLE}`;
  return {
    sql: `CREATE TABLE ${table} (id TEXT NOT NULL, mark TEXT NOT NULL, kept_up_to BIGINT);
      INSERT INTO ${table} VALUES ('', '${UNMARKED}', NULL);`,
    postgres: `ALTER TABLE ${table} SET UNLOGGED;`,
  };
}

/** A backup that is older than the table would otherwise pass for a store that has been upgraded. */
export async function markAsRestored(
  transaction: Transaction,
  schema: string,
  migrations: readonly Migration[],
): Promise<void> {
  if (migrations.some(({ sql }) => sql === continuityMigration(schema).sql))
    await transaction.script(`DELETE FROM ${schema}.${CONTINUITY_TABLE}`);
}

/** A value for a counter that is above any that it had in a history which has been lost. */
export function skipAhead(counter: number, nowMs: number): number {
  const byTime = Math.floor(nowMs - COUNTING_SINCE_MS) * NUMBERS_PER_MS;
  // The random part sets two restores of one backup apart, even if the clock does not.
  return Math.max(byTime, counter + LEAST_SKIP + randomInt(LEAST_SKIP));
}

interface Row {
  id: string;
  mark: string;
  /** Set if a replica saw the store move with nothing lost: its revision then. */
  keptUpTo: number | null;
  /** What the mark must be, if the row is where it was written. */
  expected: string;
}

/** Tells one replica of a service whether its store has gone back. */
export class Continuity {
  readonly #database: Database;
  /** The row that this replica last found in order, and the highest revision that it has seen. */
  #rowId: string | undefined;
  #revision = 0;
  #checkedConnections = -1;

  constructor(database: Database) {
    this.#database = database;
  }

  /** Takes the revision of a commit that is on disk. */
  saw(revision: number): void {
    // A new connection may lead to another history, whose revisions say nothing of this one's.
    if (this.#checkedConnections === this.#database.connections)
      this.#revision = Math.max(this.#revision, revision);
  }

  /** Whether a write is needed, to find out. It costs no query. */
  isInDoubt(revision: number): boolean {
    return revision < this.#revision || this.#checkedConnections !== this.#database.connections;
  }

  /**
   * Call it under the lock that all writes take, ahead of any. If it says so, skip ahead in the
   * same transaction, and take the revision along.
   *
   * @param revision Rises with every write that callers may have heard of.
   */
  async wentBack(transaction: Transaction, revision: number): Promise<boolean> {
    if (!this.isInDoubt(revision)) {
      this.saw(revision);
      return false;
    }
    const { connections } = this.#database;
    const row = await readMark(this.#database, transaction);
    const hasMoved = isMoved(this.#database, row);
    // The replica that saw nothing lost may have known less than this one.
    const knewMore = row?.id !== this.#rowId && this.#revision > (row?.keptUpTo ?? Infinity);
    const hasNoMemory = this.#rowId === undefined;
    const wentBack = revision < this.#revision || (hasMoved ? hasNoMemory : knewMore);
    if (wentBack || hasMoved || !row || row.mark === UNMARKED) {
      // The next transaction reads it back, since this one may yet fail.
      this.#checkedConnections = -1;
      await writeMark(this.#database, transaction, hasMoved && !wentBack ? revision : null);
      return wentBack;
    }
    this.#rowId = row.id;
    this.#checkedConnections = connections;
    this.saw(revision);
    return false;
  }
}

/**
 * For a log's owner, which knows for itself whether anything is lost. Says whether the store has
 * been copied or has crashed since the last call, and marks it anew if so.
 */
export async function renewMark(database: Database, transaction: Transaction): Promise<boolean> {
  const row = await readMark(database, transaction);
  const hasMoved = isMoved(database, row);
  if (hasMoved || row?.mark === UNMARKED) await writeMark(database, transaction, null);
  return hasMoved;
}

/** Whether the store has been copied or has crashed since it was marked, even with nothing lost. */
export async function mayHaveGoneBack(
  database: Database,
  transaction: Transaction,
): Promise<boolean> {
  return isMoved(database, await readMark(database, transaction));
}

async function readMark(
  { kind, schema }: Database,
  transaction: Transaction,
): Promise<Row | undefined> {
  // A dump is loaded by another transaction, and a template is copied to another database.
  const expected = kind === 'postgres' ? `xmin::text || ' ' || ${DATABASE_OID}` : "''";
  const [row] = await transaction.query<Row>(
    `SELECT id, mark, kept_up_to AS "keptUpTo", ${expected} AS expected
     FROM ${schema}.${CONTINUITY_TABLE}`,
  );
  if (row && kind === 'sqlite') row.expected = await fileMark(transaction);
  return row;
}

async function writeMark(
  { kind, schema }: Database,
  transaction: Transaction,
  keptUpTo: number | null,
): Promise<void> {
  const table = `${schema}.${CONTINUITY_TABLE}`;
  // It comes first, so that the mark is asked for within the transaction that stores it.
  transaction.defer({ sql: `DELETE FROM ${table}` });
  const mark = await (kind === 'postgres' ? transactionMark : fileMark)(transaction);
  transaction.defer({
    sql: `INSERT INTO ${table} VALUES ($1, $2, $3)`,
    parameters: [randomUUID(), mark, keptUpTo],
  });
}

function isMoved({ kind }: Database, row: Row | undefined): boolean {
  if (!row || row.mark === UNMARKED) return !row;
  const { mark, expected } = row;
  if (kind === 'postgres') return mark !== expected;
  // Some file systems keep only one of the two from one mount to the next.
  return !mark.split(' ').some((part, index) => part === expected.split(' ')[index]);
}

async function transactionMark(transaction: Transaction): Promise<string> {
  const [row] = await transaction.query<{ mark: string }>(
    `SELECT (txid_current() % 4294967296)::text || ' ' || ${DATABASE_OID} AS mark`,
  );
  return row!.mark;
}

async function fileMark(transaction: Transaction): Promise<string> {
  const [main] = await transaction.query<{ file: string }>(
    "SELECT file FROM pragma_database_list WHERE name = 'main'",
  );
  const { ino, birthtimeNs } = statSync(main!.file, { bigint: true });
  return `${ino} ${birthtimeNs}`;
}

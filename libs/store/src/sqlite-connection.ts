import { resolve } from 'node:path';
import { backup, DatabaseSync } from '@photostructure/sqlite';
import type { DatabaseSyncInstance, StatementSyncInstance } from '@photostructure/sqlite';

const BUSY_TIMEOUT_MS = 5000;
/** A statement keeps a copy of its last parameters, which is worth freeing from this size. */
const LARGE_VALUE_LENGTH = 128 * 1024;
const ALL_PAGES = -1;

export type SqliteValue = string | number | Buffer | null;

/** Gives plain rows of numbers, strings and buffers, as the PostgreSQL driver does. */
export class Statement {
  readonly #native: StatementSyncInstance;
  readonly #columns: string[];

  constructor(sqlite: DatabaseSyncInstance, sql: string) {
    this.#native = sqlite.prepare(sql);
    // The driver's own row objects are slow, and it throws on an integer past 2^53.
    this.#native.setReturnArrays(true);
    this.#native.setReadBigInts(true);
    this.#columns = this.#native.columns().map(({ name }) => name);
  }

  run<Row>(values: readonly SqliteValue[] = []): Row[] {
    let isLarge = false;
    for (const value of values) {
      if (typeof value === 'number' || value === null) continue;
      // The driver would cut the text short there. PostgreSQL refuses it too.
      if (typeof value === 'string' && value.includes('\0'))
        throw new Error('text in the store cannot hold the character NUL');
      isLarge ||= value.length >= LARGE_VALUE_LENGTH;
    }
    try {
      if (this.#columns.length > 0)
        return (this.#native.all(...values) as unknown[][]).map((row) => this.#named(row) as Row);
      this.#native.run(...values);
      return [];
    } finally {
      // This binds no parameters in their place, and runs nothing.
      if (isLarge) this.#native.iterate();
    }
  }

  /** A row at a time, as its values in order. */
  *iterate(): Generator<SqliteValue[]> {
    for (const row of this.#native.iterate() as Iterable<unknown[]>) yield row.map(plainValue);
  }

  #named(values: unknown[]): Record<string, SqliteValue> {
    const row: Record<string, SqliteValue> = {};
    for (let at = 0; at < values.length; at++) row[this.#columns[at]!] = plainValue(values[at]);
    return row;
  }
}

export function plainValue(value: unknown): SqliteValue {
  if (typeof value === 'bigint') return Number(value);
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.length);
  return value as string | number | null;
}

/** The only place that knows the SQLite driver. */
export class SqliteConnection {
  readonly #native: DatabaseSyncInstance;
  readonly #statements = new Map<string, Statement>();

  constructor(path: string, { readOnly = false, timeout = BUSY_TIMEOUT_MS } = {}) {
    // A relative path that begins with `file:` would be read as a URL.
    this.#native = new DatabaseSync(resolve(path), { readOnly, timeout });
  }

  get isInTransaction(): boolean {
    return this.#native.isTransaction;
  }

  prepare(sql: string): Statement {
    if (!this.#statements.has(sql)) this.#statements.set(sql, new Statement(this.#native, sql));
    return this.#statements.get(sql)!;
  }

  /** The first column of the first row. */
  value<T extends SqliteValue>(sql: string): T {
    return Object.values(this.prepare(sql).run<Record<string, T>>()[0]!)[0]!;
  }

  exec(sql: string): void {
    this.#native.exec(sql);
  }

  /** Copies every page to a new file, as the open transaction sees it. */
  async copyTo(path: string): Promise<void> {
    await backup(this.#native, resolve(path), { rate: ALL_PAGES });
  }

  /** The driver keeps the file open until its statements are collected, so locks are freed here. */
  close(): void {
    if (!this.#native.isOpen) return;
    if (this.isInTransaction) this.exec('ROLLBACK');
    this.#native.close();
    this.#statements.clear();
  }
}

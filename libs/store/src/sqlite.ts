import { existsSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type { BulkStatement, Database, Room, SqlValue, Transaction } from './database.js';
import { diskRoom } from './disk.js';
import { SqliteConnection, type SqliteValue, type Statement } from './sqlite-connection.js';

/** Free pages below this are left for reuse, so that steady traffic never resizes the file. */
const FREE_PAGES_KEPT = 2048;
const PAGES_RECLAIMED_AT_ONCE = 8192;
const WAL_BYTES_KEPT = 20 * 1024 * 1024;
/** Mail reuses the same few pages, and a checkpoint copies each only once however long the log. */
const CHECKPOINT_AT_PAGES = 3500;
/** About what the logs of all services may come to. */
const ROOM_FOR_LOGS_BYTES = 5 * WAL_BYTES_KEPT;
const TIGHT_PAGES = 128;
const TIGHT_WAL_BYTES = 1024 * 1024;
const CACHE_KIB = 16_000;

interface Prepared {
  statement: Statement;
  /** For each `?`, the index of its parameter. */
  order: number[];
}

class Connection implements Transaction {
  readonly #prepared = new Map<string, Prepared>();

  constructor(
    readonly sqlite: SqliteConnection,
    private readonly schema: string,
  ) {
    sqlite.exec(`PRAGMA cache_size = -${CACHE_KIB}`);
  }

  query<Row>(sql: string, parameters: readonly SqlValue[] = []): Promise<Row[]> {
    return new Promise((resolve) => resolve(this.#run<Row>(sql, parameters)));
  }

  bulk<Row>({ sqlite }: BulkStatement, rows: readonly (readonly SqlValue[])[]): Promise<Row[]> {
    return new Promise((resolve) => resolve(rows.flatMap((row) => this.#run<Row>(sqlite, row))));
  }

  script(sql: string): Promise<void> {
    return new Promise((resolve) => resolve(void this.sqlite.exec(this.#withoutSchema(sql))));
  }

  #run<Row>(sql: string, parameters: readonly SqlValue[]): Row[] {
    const { statement, order } = this.#prepared.get(sql) ?? this.#prepare(sql);
    const values = order.map((index) => {
      const value = parameters[index];
      return Array.isArray(value) ? JSON.stringify(value) : ((value ?? null) as SqliteValue);
    });
    return statement.run(values);
  }

  #prepare(sql: string): Prepared {
    const order: number[] = [];
    const text = this.#withoutSchema(sql)
      .replace(/= ANY\((\$\d+)\)/g, 'IN (SELECT value FROM json_each($1))')
      // A transaction here holds the only write lock from its start.
      .replace(/ FOR UPDATE$/, '')
      .replace(/\$(\d+)/g, (_, number: string) => {
        order.push(Number(number) - 1);
        return '?';
      });
    const prepared = { statement: this.sqlite.prepare(text), order };
    this.#prepared.set(sql, prepared);
    return prepared;
  }

  #withoutSchema(sql: string): string {
    return sql.replaceAll(`${this.schema}.`, '');
  }
}

/** A file per service. Reads have a connection of their own, so they never see an open commit. */
export class SqliteDatabase implements Database {
  readonly kind = 'sqlite';
  readonly connections = 1;
  readonly #path: string;
  readonly #writer: Connection;
  readonly #reader: Connection;
  #lastWrite: Promise<unknown> = Promise.resolve();
  #isClosed = false;
  #isTight: boolean | undefined;

  constructor(
    path: string,
    readonly schema: string,
  ) {
    // It may hold mail and signing keys, and SQLite gives its other files the mode of this one.
    if (!existsSync(path)) writeFileSync(path, '', { mode: 0o600, flag: 'a' });
    const writer = new SqliteConnection(path);
    writer.exec('PRAGMA auto_vacuum = INCREMENTAL');
    writer.exec('PRAGMA journal_mode = WAL');
    // In WAL mode the default does not sync each commit; and macOS needs more than fsync.
    writer.exec('PRAGMA synchronous = FULL');
    writer.exec('PRAGMA fullfsync = ON');
    this.#writer = new Connection(writer, schema);
    this.#reader = new Connection(new SqliteConnection(path, { readOnly: true }), schema);
    this.#path = path;
    this.#fitLogToDisk();
  }

  query<Row>(sql: string, parameters?: readonly SqlValue[]): Promise<Row[]> {
    return this.#reader.query(sql, parameters);
  }

  transaction<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    return this.#inTurn(async () => {
      const writer = this.#writer;
      await writer.query('BEGIN IMMEDIATE');
      try {
        const result = await work(writer);
        await writer.query('COMMIT');
        return result;
      } finally {
        if (writer.sqlite.isInTransaction) writer.sqlite.exec('ROLLBACK');
      }
    });
  }

  // One process owns the file, so there is nobody to tell or to hear from.
  notify(): void {}
  listen(): void {}

  /** Pages that are free inside the file are room too, and those that are only in the log take some. */
  room(): Room {
    const { free, reserve } = diskRoom(dirname(this.#path));
    const { sqlite } = this.#reader;
    const usedPages =
      sqlite.value<number>('PRAGMA page_count') - sqlite.value<number>('PRAGMA freelist_count');
    const unused = statSync(this.#path).size - usedPages * sqlite.value<number>('PRAGMA page_size');
    // The log can grow only into what the disk itself has.
    return { free: Math.min(free + unused, 2 * free), reserve };
  }

  reclaim(): Promise<void> {
    return this.#inTurn(() => {
      const { sqlite } = this.#writer;
      const isTight = this.#fitLogToDisk();
      const kept = isTight ? 0 : FREE_PAGES_KEPT;
      const spare = sqlite.value<number>('PRAGMA freelist_count') - kept;
      if (spare < kept || spare === 0) return;
      // The pages that it moves go through the log.
      const step = isTight ? TIGHT_PAGES : PAGES_RECLAIMED_AT_ONCE;
      for (let left = Math.min(spare, PAGES_RECLAIMED_AT_ONCE); left > 0; left -= step) {
        sqlite.exec(`PRAGMA incremental_vacuum(${Math.min(left, step)})`);
        sqlite.exec('PRAGMA wal_checkpoint(PASSIVE)');
      }
    });
  }

  close(): Promise<void> {
    return this.#inTurn(() => {
      if (this.#isClosed) return;
      this.#isClosed = true;
      this.#reader.sqlite.close();
      try {
        // The driver does not, and a stopped platform's data should be in the main file alone.
        this.#writer.sqlite.exec('PRAGMA busy_timeout = 0; PRAGMA wal_checkpoint(TRUNCATE)');
      } catch {
        // As on a full disk. The log keeps it all, and is read at the next start.
      }
      this.#writer.sqlite.close();
    });
  }

  /** Where room is short the log is kept short, though that is slower. Says whether it is. */
  #fitLogToDisk(): boolean {
    const { free, reserve } = diskRoom(dirname(this.#path));
    const isTight = free < reserve + ROOM_FOR_LOGS_BYTES;
    if (isTight === this.#isTight) return isTight;
    this.#isTight = isTight;
    this.#writer.sqlite.exec(`
      PRAGMA wal_autocheckpoint = ${isTight ? TIGHT_PAGES : CHECKPOINT_AT_PAGES};
      PRAGMA journal_size_limit = ${isTight ? TIGHT_WAL_BYTES : WAL_BYTES_KEPT}`);
    return isTight;
  }

  #inTurn<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.#lastWrite.then(work);
    this.#lastWrite = result.catch(() => {});
    return result;
  }
}

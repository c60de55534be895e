import { existsSync, statSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Database, Room, Session, SqlValue, Statement, Transaction } from './database.js';
import { diskRoom } from './disk.js';
import { SqliteConnection } from './sqlite-connection.js';
import { SqliteDialect } from './sqlite-dialect.js';
import { freeClosedConnections } from './sqlite-garbage.js';
import { SqliteThread, ThreadConnection } from './sqlite-thread.js';
import { LazyTransaction } from './transaction.js';

/** A session may sync without a pause, so the statements of other transactions do not queue behind it. */
const THREADS = { transactions: new SqliteThread(), sessions: new SqliteThread() };

/** By file. Two connections that share a thread cannot wait there for each other's lock. */
const lastWrites = new Map<string, Promise<unknown>>();

/**
 * A file per service. Writes go to a thread, so a slow sync holds up only those that wait for it.
 * Reads have a connection of their own, so they never see an open commit.
 */
export class SqliteDatabase implements Database {
  readonly kind = 'sqlite';
  readonly connections = 1;
  readonly #reader: SqliteDialect;
  #session: ThreadConnection | undefined;

  static async open(file: string, schema: string): Promise<SqliteDatabase> {
    const path = resolve(file);
    // It may hold mail and signing keys, and SQLite gives its other files the mode of this one.
    if (!existsSync(path)) writeFileSync(path, '', { mode: 0o600, flag: 'a' });
    const writer = new ThreadConnection(THREADS.transactions, path, schema);
    // This sets a new file up, which must come before it is read.
    await writer.send([]);
    return new SqliteDatabase(path, schema, writer);
  }

  private constructor(
    private readonly path: string,
    readonly schema: string,
    private readonly writer: ThreadConnection,
  ) {
    this.#reader = new SqliteDialect(new SqliteConnection(path, { readOnly: true }), schema);
  }

  get storedAs(): string {
    return this.schema;
  }

  query<Row>(sql: string, parameters?: readonly SqlValue[]): Promise<Row[]> {
    return new Promise((resolve) => resolve(this.#reader.run({ sql, parameters })));
  }

  transaction<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    return this.#inTurn(async () => {
      const transaction = new LazyTransaction(this.writer);
      try {
        const result = await work(transaction);
        await transaction.commit();
        return result;
      } catch (error) {
        return this.#rollBack(error);
      }
    });
  }

  write<Row>(statement: Statement): Promise<Row[]> {
    return this.#inTurn(() =>
      this.writer.send<Row>([statement], { begins: true, commits: true }).catch(this.#rollBack),
    );
  }

  openSession(): Promise<Session> {
    const connection = new ThreadConnection(THREADS.sessions, this.path, this.schema);
    this.#session = connection;
    return Promise.resolve({
      query: (sql, parameters) => connection.send([{ sql, parameters }]),
      begin: (guard) => new LazyTransaction(connection, guard),
      close: () => void connection.close().catch(() => {}),
    });
  }

  // One process owns the file, so there is nobody to tell or to hear from.
  notify(): void {}
  listen(): void {}

  /** Pages that are free inside the file are room too, and those that are only in the log take some. */
  room(): Room {
    const { free, reserve } = diskRoom(dirname(this.path));
    const { sqlite } = this.#reader;
    const usedPages =
      sqlite.value<number>('PRAGMA page_count') - sqlite.value<number>('PRAGMA freelist_count');
    const unused = statSync(this.path).size - usedPages * sqlite.value<number>('PRAGMA page_size');
    // The log can grow only into what the disk itself has.
    return { free: Math.min(free + unused, 2 * free), reserve };
  }

  /** Any other connection might wait long for a busy session's lock. */
  async reclaim(): Promise<void> {
    await this.#inTurn(() => (this.#session ?? this.writer).call('reclaim'));
  }

  close(): Promise<void> {
    return this.#inTurn(async () => {
      this.#reader.sqlite.close();
      await this.#session?.close();
      await this.writer.close();
      freeClosedConnections();
    });
  }

  readonly #rollBack = async (error: unknown): Promise<never> => {
    await this.writer.call('rollBack');
    throw error;
  };

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const { path } = this;
    const result = (lastWrites.get(path) ?? Promise.resolve()).then(work);
    const done: Promise<unknown> = result
      .catch(() => {})
      .then(() => lastWrites.get(path) === done && lastWrites.delete(path));
    lastWrites.set(path, done);
    return result;
  }
}

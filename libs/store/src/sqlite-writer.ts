import { dirname } from 'node:path';
import type { Statement } from './database.js';
import { diskRoom } from './disk.js';
import { SqliteConnection } from './sqlite-connection.js';
import { SqliteDialect } from './sqlite-dialect.js';
import { freeClosedConnections } from './sqlite-garbage.js';
import type { Edges } from './transaction.js';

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

/** A connection that writes, and so waits for the disk. It lives on a thread, apart from the services. */
export class SqliteWriter {
  readonly #sqlite: SqliteConnection;
  readonly #dialect: SqliteDialect;
  readonly #folder: string;
  #isTight: boolean | undefined;
  #hasFailed = false;

  constructor(path: string, schema: string) {
    const sqlite = (this.#sqlite = new SqliteConnection(path));
    // Setting it again would be a write, which a full disk refuses.
    if (sqlite.value('PRAGMA page_count') === 0) sqlite.exec('PRAGMA auto_vacuum = INCREMENTAL');
    sqlite.exec('PRAGMA journal_mode = WAL');
    // In WAL mode the default does not sync each commit; and macOS needs more than fsync.
    sqlite.exec('PRAGMA synchronous = FULL');
    sqlite.exec('PRAGMA fullfsync = ON');
    this.#dialect = new SqliteDialect(sqlite, schema);
    this.#folder = dirname(path);
    this.#fitLogToDisk();
  }

  send(statements: readonly Statement[], { begins, commits }: Edges = {}): unknown[] {
    return this.#unlessFailed(() => {
      if (begins) this.#dialect.run({ sql: 'BEGIN IMMEDIATE' });
      const rows = statements.map((statement) => this.#dialect.run(statement)).at(-1) ?? [];
      if (commits) this.#dialect.run({ sql: 'COMMIT' });
      return rows;
    });
  }

  script(sql: string): void {
    this.#unlessFailed(() => this.#dialect.script(sql));
  }

  rollBack(): void {
    if (this.#sqlite.isInTransaction) this.#sqlite.exec('ROLLBACK');
    this.#hasFailed = false;
  }

  reclaim(): void {
    const sqlite = this.#sqlite;
    if (sqlite.isInTransaction) return;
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
  }

  close(): void {
    try {
      this.rollBack();
      // The driver does not, and a stopped platform's data should be in the main file alone.
      this.#sqlite.exec('PRAGMA busy_timeout = 0; PRAGMA wal_checkpoint(TRUNCATE)');
    } catch {
      // As on a full disk. The log keeps it all, and is read at the next start.
    }
    this.#sqlite.close();
    freeClosedConnections();
  }

  /** SQLite may roll back by itself on an error, and would then commit what was sent behind it. */
  #unlessFailed<T>(work: () => T): T {
    if (this.#hasFailed) throw new Error('an earlier error has rolled the transaction back');
    this.#hasFailed = true;
    const result = work();
    this.#hasFailed = false;
    return result;
  }

  /** Where room is short the log is kept short, though that is slower. Says whether it is. */
  #fitLogToDisk(): boolean {
    const { free, reserve } = diskRoom(this.#folder);
    const isTight = free < reserve + ROOM_FOR_LOGS_BYTES;
    if (isTight === this.#isTight) return isTight;
    this.#isTight = isTight;
    this.#sqlite.exec(`
      PRAGMA wal_autocheckpoint = ${isTight ? TIGHT_PAGES : CHECKPOINT_AT_PAGES};
      PRAGMA journal_size_limit = ${isTight ? TIGHT_WAL_BYTES : WAL_BYTES_KEPT}`);
    return isTight;
  }
}

// The stored list of spaces, with a copy in memory. Its tables are made with the first space, so a
// platform that has one team needs no further file, schema or right.
import { randomUUID } from 'node:crypto';
import { Changes, StatusError, storeError } from '@entente/contracts';
import { hasFile, migrate, openDatabase, recordDataFiles } from '@entente/store';
import type { Database, StoreLocation, Transaction } from '@entente/store';
import type { SpaceRecord } from './record.js';
import { HEAD, readRecords, SPACES_MIGRATIONS, SPACES_SCHEMA, type Head } from './sql.js';

/** One transaction, under the head's lock. */
export interface Change {
  transaction: Transaction;
  head: Head;
  /** Set it to false if the hosts need not hear of this. */
  isNews: boolean;
}

export class SpaceList {
  /** As last read, so a record's `untilMs` may be stale. Each change makes a new array. */
  records: readonly SpaceRecord[] = [];
  /** How many spaces had been made when `records` were read, at least. */
  lastNumber = 0;
  /** Of `records`. */
  readonly changes = new Changes();
  /** Whether the last read failed. */
  isAway = false;
  readonly #store: StoreLocation;
  #database: Promise<Database> | undefined;
  #migrated: Promise<Database> | undefined;
  #version: string | undefined;
  #lastRead: Promise<unknown> = Promise.resolve();
  #nextRead: Promise<void> | undefined;

  constructor(store: StoreLocation) {
    this.#store = store;
  }

  named(name: string): SpaceRecord | undefined {
    return this.records.find((record) => record.name === name && record.state !== 'deleted');
  }

  /** Brings the copy up to date with all that was committed before this call. */
  refresh(): Promise<void> {
    const read = (this.#nextRead ??= this.#lastRead.then(() => {
      this.#nextRead = undefined;
      return this.#read().then(
        () => void (this.isAway = false),
        (error: unknown) => {
          this.isAway = true;
          failed(error);
        },
      );
    }));
    this.#lastRead = read.catch(() => {});
    return read;
  }

  /** Says whether it could. It fails only if there is no earlier copy to go by. */
  async refreshUnlessAway(): Promise<boolean> {
    if (this.#version === undefined) await this.refresh();
    else if (!this.isAway) await this.refresh().catch(() => {});
    return !this.isAway;
  }

  /** Changes only the copy, and only until the store can be read again. */
  assume(changed: readonly SpaceRecord[]): void {
    if (changed.length === 0) return;
    this.records = this.records.map((one) => changed.find(({ id }) => id === one.id) ?? one);
    this.#version = randomUUID();
    this.changes.notify();
  }

  async findDue(nowMs: number): Promise<SpaceRecord[]> {
    return this.records.length > 0 ? readRecords(await this.#open(), 'dueBy', nowMs) : [];
  }

  async change<T>(work: (change: Change) => Promise<T>): Promise<T> {
    const database = await this.#open().catch(failed);
    const { result, isNews } = await database
      .transaction(async (transaction) => {
        const change = { transaction, head: await HEAD.lock(transaction), isNews: true };
        const result = await work(change);
        if (change.isNews) await HEAD.save(transaction, { ...change.head, version: randomUUID() });
        return { result, isNews: change.isNews };
      })
      .catch(failed);
    if (isNews) {
      database.notify('');
      await this.refresh();
    }
    return result;
  }

  async close(): Promise<void> {
    this.changes.notify();
    await this.#lastRead;
    await (await this.#database)?.close();
  }

  async #read(): Promise<void> {
    if (!this.#migrated && !(await this.#exists())) return;
    const database = await this.#open();
    const { version, lastNumber } = await HEAD.read(database);
    if (version === this.#version) return;
    this.records = await readRecords(database, 'all');
    this.lastNumber = lastNumber;
    this.#version = version;
    this.changes.notify();
  }

  async #exists(): Promise<boolean> {
    if ('folder' in this.#store) return hasFile(this.#store, SPACES_SCHEMA);
    const found = await (
      await this.#connect()
    ).query("SELECT 1 FROM pg_tables WHERE schemaname = 'spaces' AND tablename = 'records'");
    return found.length > 0;
  }

  #connect(): Promise<Database> {
    return (this.#database ??= openDatabase(this.#store, SPACES_SCHEMA, { poolSize: 1 }));
  }

  #open(): Promise<Database> {
    return (this.#migrated ??= this.#connect()
      .then(async (database) => {
        await migrate(database, SPACES_MIGRATIONS);
        if ('folder' in this.#store) await recordDataFiles(this.#store.folder, [SPACES_SCHEMA]);
        database.listen(() => void this.refresh().catch(() => {}));
        return database;
      })
      .catch((error: unknown) => {
        this.#migrated = undefined;
        throw error;
      }));
  }
}

function failed(error: unknown): never {
  throw error instanceof StatusError ? error : storeError(error);
}

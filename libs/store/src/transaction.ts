import type { BulkStatement, OpenTransaction, SqlValue, Statement } from './database.js';

/** What a transaction needs of a connection, to either database. Calls take effect in order. */
export interface Connection {
  /**
   * Runs the statements in one round trip, up to the first that fails. Gives the last one's rows.
   */
  send<Row>(statements: readonly Statement[], edges?: Edges): Promise<Row[]>;
  script(sql: string): Promise<void>;
}

/** Whether a transaction begins ahead of the statements, and whether it commits after them. */
export interface Edges {
  begins?: boolean;
  commits?: boolean;
}

const LARGE_BYTES = 4 * 1024 * 1024;
const NUMBER_BYTES = 8;

/** Sends nothing until an answer is needed. */
export class LazyTransaction implements OpenTransaction {
  readonly #connection: Connection;
  readonly #guard: (() => Statement) | undefined;
  #deferred: Statement[] = [];
  #deferredBytes = 0;
  #isOpen = false;
  #hasFailed = false;

  constructor(connection: Connection, guard?: () => Statement) {
    this.#connection = connection;
    this.#guard = guard;
  }

  get hasBegun(): boolean {
    return this.#isOpen || this.#deferred.length > 0;
  }

  query<Row>(sql: string, parameters?: readonly SqlValue[]): Promise<Row[]> {
    if (this.#guard && !this.hasBegun && sql.startsWith('SELECT'))
      return this.#connection.send([{ sql, parameters }]);
    this.defer({ sql, parameters });
    return this.#send();
  }

  bulk<Row>(bulk: BulkStatement, rows: readonly (readonly SqlValue[])[]): Promise<Row[]> {
    if (rows.length === 0) return Promise.resolve([]);
    this.defer({ bulk, rows });
    return this.#send();
  }

  defer(statement: Statement): void {
    if ('rows' in statement && statement.rows.length === 0) return;
    this.#deferred.push(statement);
    this.#deferredBytes += sizeOf(statement);
  }

  async flushIfLarge(): Promise<void> {
    if (this.#deferredBytes >= LARGE_BYTES) await this.#send();
  }

  async script(sql: string): Promise<void> {
    if (!this.#isOpen || this.#deferred.length > 0) await this.#send();
    await this.#unlessFailed(() => this.#connection.script(sql));
  }

  async commit(): Promise<void> {
    if (this.hasBegun || this.#guard) await this.#send(true);
  }

  #send<Row>(commits = false): Promise<Row[]> {
    const statements = this.#guard ? [this.#guard(), ...this.#deferred] : this.#deferred;
    const begins = !this.#isOpen;
    this.#deferred = [];
    this.#deferredBytes = 0;
    this.#isOpen = true;
    return this.#unlessFailed(() => this.#connection.send<Row>(statements, { begins, commits }));
  }

  async #unlessFailed<T>(call: () => Promise<T>): Promise<T> {
    if (this.#hasFailed) throw new Error('an earlier error has rolled the transaction back');
    try {
      return await call();
    } catch (error) {
      this.#hasFailed = true;
      throw error;
    }
  }
}

function sizeOf(statement: Statement): number {
  let bytes = 0;
  for (const row of 'rows' in statement ? statement.rows : [statement.parameters ?? []])
    for (const value of row)
      bytes += typeof value === 'number' ? NUMBER_BYTES : (value?.length ?? 0);
  return bytes;
}

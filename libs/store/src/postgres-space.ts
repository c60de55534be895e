// One service's data in one space, on PostgreSQL. A space has no connection of its own: all of a
// process's spaces on a server borrow from the same few. Its SQL goes out with no schema in front and
// with the search path set to the space's, so that a connection prepares a statement once for all.
import {
  schemaInSpace,
  type BulkStatement,
  type Database,
  type DatabaseOptions,
  type PostgresLocation,
  type Room,
  type Session,
  type SqlValue,
  type Statement,
  type Transaction,
  type TransactionOptions,
} from './database.js';
import { BorrowingConnection } from './postgres-borrowing.js';
import { PostgresDatabase } from './postgres.js';
import { Shared, type Taken } from './shared.js';
import { LazyTransaction, type Connection } from './transaction.js';

/** So many spaces' logs can be syncing at once. */
const SESSION_CONNECTIONS = 4;
const SET_PATH = "SELECT set_config('search_path', $1, true) AS path";

/** They are apart, since a transaction may wait for a query, and a session for either. */
class Pools {
  readonly queries: PostgresDatabase;
  readonly transactions: PostgresDatabase;
  readonly sessions: PostgresDatabase;
  readonly listeners = new Set<(payload: string) => void>();
  readonly #texts = new Map<string, string>();
  readonly #bulks = new WeakMap<BulkStatement, BulkStatement>();
  #isListening = false;

  constructor(
    server: PostgresLocation,
    private readonly schema: string,
    options: DatabaseOptions,
  ) {
    const name = `spaces_${schema}`;
    this.queries = new PostgresDatabase(server, name, {});
    this.transactions = new PostgresDatabase(server, name, options);
    // Of those that a replica shares, they leave one for a transaction and one for a query.
    const poolSize = Math.min(SESSION_CONNECTIONS, (server.shared?.connections ?? Infinity) - 2);
    this.sessions = new PostgresDatabase(server, name, { poolSize });
  }

  get all(): PostgresDatabase[] {
    return [this.queries, this.transactions, this.sessions];
  }

  listen(listener: (payload: string) => void): void {
    this.listeners.add(listener);
    if (this.#isListening) return;
    this.#isListening = true;
    this.queries.listen((payload) => this.listeners.forEach((one) => one(payload)));
  }

  withoutSchema(sql: string): string {
    return sql.replaceAll(`${this.schema}.`, '');
  }

  readonly translate = (statement: Statement): Statement => {
    if ('sql' in statement) {
      const { sql } = statement;
      if (!this.#texts.has(sql)) this.#texts.set(sql, this.withoutSchema(sql));
      return { ...statement, sql: this.#texts.get(sql)! };
    }
    const { bulk } = statement;
    if (!this.#bulks.has(bulk))
      this.#bulks.set(bulk, { ...bulk, postgres: this.withoutSchema(bulk.postgres) });
    return { ...statement, bulk: this.#bulks.get(bulk)! };
  };
}

const POOLS = new Shared<Pools>(({ all }) => Promise.all(all.map((pool) => pool.close())));

export class SpaceDatabase implements Database {
  readonly kind = 'postgres';
  readonly storedAs: string;
  readonly #taken: Taken<Pools>;
  readonly #pools: Pools;
  readonly #noticePrefix: string;
  readonly #listeners: ((payload: string) => void)[] = [];
  #closed: Promise<void> | undefined;

  constructor(
    { id, server }: NonNullable<PostgresLocation['space']>,
    readonly schema: string,
    options: DatabaseOptions,
  ) {
    this.storedAs = schemaInSpace(schema, id);
    this.#noticePrefix = `${id} `;
    this.#taken = POOLS.take(server, schema, () => new Pools(server, schema, options));
    this.#pools = this.#taken.value;
  }

  get connections(): number {
    return this.#pools.all.reduce((sum, { connections }) => sum + connections, 0);
  }

  async query<Row>(sql: string, parameters?: readonly SqlValue[]): Promise<Row[]> {
    this.#checkOpen();
    return this.#pools.queries.withConnection((connection) =>
      this.#inSpace(connection).send<Row>([{ sql, parameters }]),
    );
  }

  async transaction<T>(
    work: (transaction: Transaction) => Promise<T>,
    options?: TransactionOptions,
  ): Promise<T> {
    this.#checkOpen();
    return this.#pools.transactions.transaction(work, options, (one) => this.#inSpace(one));
  }

  async write<Row>(statement: Statement): Promise<Row[]> {
    this.#checkOpen();
    return this.#pools.transactions.withConnection((connection) =>
      this.#inSpace(connection).send<Row>([statement], { begins: true, commits: true }),
    );
  }

  openSession(): Promise<Session> {
    const borrowing = new BorrowingConnection(this.#pools.sessions);
    const connection = this.#inSpace(borrowing);
    return Promise.resolve({
      query: (sql, parameters) => connection.send([{ sql, parameters }]),
      begin: (guard) => new LazyTransaction(connection, guard),
      close: () => borrowing.close(),
    });
  }

  notify(payload: string): void {
    this.#pools.queries.notify(this.#noticePrefix + payload);
  }

  listen(listener: (payload: string) => void): void {
    this.#listeners.push(listener);
    this.#pools.listen(this.#hear);
  }

  room(): Room {
    return this.#pools.queries.room();
  }

  reclaim(): Promise<void> {
    return this.#pools.queries.reclaim();
  }

  close(): Promise<void> {
    this.#pools.listeners.delete(this.#hear);
    return (this.#closed ??= this.#taken.release());
  }

  readonly #hear = (notice: string): void => {
    if (!notice.startsWith(this.#noticePrefix)) return;
    for (const listener of this.#listeners) listener(notice.slice(this.#noticePrefix.length));
  };

  #checkOpen(): void {
    if (this.#closed) throw new Error('the database has been closed');
  }

  /** The path lasts only as long as the transaction or the round trip, so no space inherits another's. */
  #inSpace(connection: Connection): Connection {
    const setPath = { sql: SET_PATH, parameters: [this.storedAs] };
    return {
      send: (statements, edges) =>
        connection.send([setPath, ...statements.map(this.#pools.translate)], edges),
      script: (sql) => connection.script(this.#pools.withoutSchema(sql)),
    };
  }
}

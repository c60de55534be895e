import type pg from 'pg';
import { Pool, TimeoutError } from 'tarn';
import type {
  Database,
  DatabaseOptions,
  PostgresLocation,
  Room,
  Session,
  SqlValue,
  Statement,
  Transaction,
  TransactionOptions,
} from './database.js';
import {
  connect,
  connectTimeoutMs,
  disconnect,
  refuseTransactionPooling,
  type ConnectOptions,
} from './postgres-connect.js';
import { PostgresConnection, type TimeLimits } from './postgres-connection.js';
import { ConnectionError } from './postgres-errors.js';
import { parsePostgresUrl } from './postgres-url.js';
import { LazyTransaction, type Connection } from './transaction.js';

/** So that three replicas of every service fit in PostgreSQL's default of 100 connections. */
const POOL_SIZE = 2;
const IDLE_TIMEOUT_MS = 10_000;
const RELISTEN_DELAY_MS = 500;

/** Ours are short statements, so these are generous. */
const USUAL_LIMITS: TimeLimits = { statementMs: 15_000, idleMs: 3000, answerMs: 20_000 };
/** Whoever takes over from a session's frozen owner ends its transaction, so it may think for longer. */
const SESSION_LIMITS: TimeLimits = { ...USUAL_LIMITS, idleMs: 20_000 };
/** TCP's keepalive still finds a server that has vanished. */
const LONG_LIMITS: TimeLimits = { ...USUAL_LIMITS, statementMs: 0, answerMs: 0 };
/** Lifts the server's own limits. Not every version has all three. */
const NO_TIME_LIMITS = `SELECT set_config(name, '0', true) FROM pg_settings
  WHERE name IN ('statement_timeout', 'lock_timeout', 'transaction_timeout')`;

/** A schema per service, shared by its replicas. */
export class PostgresDatabase implements Database {
  readonly kind = 'postgres';
  connections = 0;
  readonly #options: ConnectOptions;
  readonly #onTime: PostgresLocation['onTime'];
  /** The driver's own pool cannot try a second host, or again without TLS. */
  readonly #pool: Pool<PostgresConnection>;
  readonly #listeners: ((payload: string) => void)[] = [];
  #listening: pg.Client | undefined;
  #relisten: NodeJS.Timeout | undefined;
  #isClosed = false;
  #hasCheckedPooling = false;

  constructor(
    { url: text, isSecure = false, onTime }: PostgresLocation,
    readonly schema: string,
    { poolSize = POOL_SIZE }: DatabaseOptions,
  ) {
    const url = parsePostgresUrl(text);
    this.#onTime = onTime;
    this.#options = { url, isSecure, applicationName: `entente-${schema}` };
    // Long enough for every server to have been tried, so that the caller hears why none would do.
    const timeoutMs = (url.servers.length + 1) * connectTimeoutMs(url);
    this.#pool = new Pool({
      create: () => this.#connect(USUAL_LIMITS),
      validate: ({ isBroken }) => !isBroken,
      destroy: (connection) => connection.close(),
      min: 0,
      max: poolSize,
      acquireTimeoutMillis: timeoutMs,
      createTimeoutMillis: 4 * timeoutMs,
      idleTimeoutMillis: IDLE_TIMEOUT_MS,
      propagateCreateError: true,
    });
  }

  get storedAs(): string {
    return this.schema;
  }

  get isShort(): boolean {
    return this.#pool.numPendingAcquires() > 0;
  }

  query<Row>(sql: string, parameters?: readonly SqlValue[]): Promise<Row[]> {
    return this.withConnection((connection) => connection.send([{ sql, parameters }]));
  }

  transaction<T>(
    work: (transaction: Transaction) => Promise<T>,
    { isLong = false }: TransactionOptions = {},
    adapt = (connection: Connection): Connection => connection,
  ): Promise<T> {
    return this.withConnection(async (connection) => {
      if (isLong) connection.limits = LONG_LIMITS;
      const transaction = new LazyTransaction(adapt(connection));
      if (isLong) transaction.defer({ sql: NO_TIME_LIMITS });
      const result = await work(transaction);
      await transaction.commit();
      return result;
    });
  }

  write<Row>(statement: Statement): Promise<Row[]> {
    return this.withConnection((connection) =>
      connection.send([statement], { begins: true, commits: true }),
    );
  }

  async openSession(onLost?: (error: Error) => void): Promise<Session> {
    const connection = await this.#connect(SESSION_LIMITS);
    connection.onLost = onLost;
    return {
      query: (sql, parameters) => connection.send([{ sql, parameters }]),
      begin: (guard) => new LazyTransaction(connection, guard),
      close: () => connection.close(),
    };
  }

  /** Outside any transaction of ours, since NOTIFY holds a server-wide lock through its commit. */
  notify(payload: string): void {
    this.query('SELECT pg_notify($1, $2)', [this.#channel, payload]).catch(() => {});
  }

  listen(listener: (payload: string) => void): void {
    if (this.#listeners.push(listener) === 1) this.#keepListening();
  }

  room(): Room {
    return { free: Infinity, reserve: 0 };
  }

  /** Autovacuum does it, as the migrations tune it. */
  reclaim(): Promise<void> {
    return Promise.resolve();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#relisten);
    if (this.#listening) disconnect(this.#listening);
    await this.#pool.destroy();
  }

  async #connect(limits: TimeLimits): Promise<PostgresConnection> {
    const client = await connect(this.#options);
    try {
      if (!this.#hasCheckedPooling) await refuseTransactionPooling(client, this.#options);
    } catch (error) {
      disconnect(client);
      throw error;
    }
    this.#hasCheckedPooling = true;
    this.connections++;
    return new PostgresConnection(client, limits, this.#onTime);
  }

  async borrow(limits = SESSION_LIMITS): Promise<PostgresConnection> {
    if (this.#isClosed) throw new Error('the database has been closed');
    const connection = await this.#pool.acquire().promise.catch((error: unknown) => {
      if (!(error instanceof TimeoutError)) throw error;
      throw new ConnectionError(`no connection to PostgreSQL came in time: ${error.message}`, true);
    });
    connection.limits = limits;
    return connection;
  }

  giveBack(connection: PostgresConnection): void {
    this.#pool.release(connection);
  }

  async withConnection<T>(work: (connection: PostgresConnection) => Promise<T>): Promise<T> {
    const connection = await this.borrow(USUAL_LIMITS);
    try {
      return await work(connection);
    } catch (error) {
      connection.close();
      throw error;
    } finally {
      this.giveBack(connection);
    }
  }

  #keepListening(): void {
    void this.#listenUntilLost()
      .catch(() => {})
      .then(() => {
        if (!this.#isClosed)
          this.#relisten = setTimeout(() => this.#keepListening(), RELISTEN_DELAY_MS);
      });
  }

  async #listenUntilLost(): Promise<void> {
    const client = (this.#listening = await connect(this.#options));
    // Its notices, too, may be of another history.
    this.connections++;
    try {
      if (this.#isClosed) return;
      const lost = new Promise((resolve) =>
        client.on('error', resolve).on('end', () => resolve(0)),
      );
      client.on('notification', ({ payload = '' }) => {
        for (const listener of this.#listeners) listener(payload);
      });
      const listen = { text: `LISTEN ${this.#channel}`, query_timeout: USUAL_LIMITS.answerMs };
      await client.query(listen);
      await lost;
    } finally {
      disconnect(client);
    }
  }

  get #channel(): string {
    return `entente_${this.schema}`;
  }
}

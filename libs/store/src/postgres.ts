import { Pool } from 'tarn';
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
import type { PostgresConnection, TimeLimits } from './postgres-connection.js';
import { borrowFrom, ConnectionPool, USUAL_LIMITS, type Loan } from './postgres-pool.js';
import { Shared, type Taken } from './shared.js';
import { LazyTransaction, type Connection } from './transaction.js';

const POOL_SIZE = 2;

/** Whoever takes over from a session's frozen owner ends its transaction, so it may think for longer. */
const SESSION_LIMITS: TimeLimits = { ...USUAL_LIMITS, idleMs: 20_000 };
/** TCP's keepalive still finds a server that has vanished. */
const LONG_LIMITS: TimeLimits = { ...USUAL_LIMITS, statementMs: 0, answerMs: 0 };
/** Lifts the server's own limits. Not every version has all three. */
const NO_TIME_LIMITS = `SELECT set_config(name, '0', true) FROM pg_settings
  WHERE name IN ('statement_timeout', 'lock_timeout', 'transaction_timeout')`;

const POOLS = new Shared<ConnectionPool>((pool) => pool.close());

/** A schema per service, shared by its replicas. */
export class PostgresDatabase implements Database {
  readonly kind = 'postgres';
  readonly #taken: Taken<ConnectionPool>;
  readonly #pool: ConnectionPool;
  /** Keeps this schema to its part of a pool that it shares. */
  readonly #turns: Pool<object>;
  readonly #stopsListening: (() => void)[] = [];
  #closed: Promise<void> | undefined;

  constructor(
    location: PostgresLocation,
    readonly schema: string,
    { poolSize = POOL_SIZE }: DatabaseOptions,
  ) {
    const { name, connections } = location.shared ?? { name: schema, connections: poolSize + 1 };
    const open = (): ConnectionPool => new ConnectionPool(location, name, connections - 1);
    this.#taken = POOLS.take(location.shared ? location : this, '', open);
    this.#pool = this.#taken.value;
    this.#turns = new Pool({
      create: () => Promise.resolve({}),
      destroy: () => {},
      min: 0,
      max: poolSize,
      acquireTimeoutMillis: this.#pool.timeoutMs,
      idleTimeoutMillis: 1000,
    });
  }

  get connections(): number {
    return this.#pool.opened;
  }

  get storedAs(): string {
    return this.schema;
  }

  get isShort(): boolean {
    return this.#turns.numPendingAcquires() > 0 || this.#pool.isShort;
  }

  query<Row>(sql: string, parameters?: readonly SqlValue[]): Promise<Row[]> {
    return this.withConnection((connection) => connection.send([{ sql, parameters }]));
  }

  transaction<T>(
    work: (transaction: Transaction) => Promise<T>,
    { isLong = false }: TransactionOptions = {},
    adapt = (connection: Connection): Connection => connection,
  ): Promise<T> {
    return this.#use(false, async (connection) => {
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
    const connection = await this.#pool.connect(SESSION_LIMITS);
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
    this.#stopsListening.push(this.#pool.listen(this.#channel, listener));
  }

  room(): Room {
    return { free: Infinity, reserve: 0 };
  }

  /** Autovacuum does it, as the migrations tune it. */
  reclaim(): Promise<void> {
    return Promise.resolve();
  }

  close(): Promise<void> {
    for (const stop of this.#stopsListening) stop();
    return (this.#closed ??= this.#turns.destroy().then(() => this.#taken.release()));
  }

  /** For a session. */
  borrow(): Promise<Loan<PostgresConnection>> {
    return this.#borrow(false, SESSION_LIMITS);
  }

  /** For one round trip. */
  withConnection<T>(work: (connection: PostgresConnection) => Promise<T>): Promise<T> {
    return this.#use(true, work);
  }

  async #use<T>(
    isForOneStatement: boolean,
    work: (connection: PostgresConnection) => Promise<T>,
  ): Promise<T> {
    const loan = await this.#borrow(isForOneStatement, USUAL_LIMITS);
    try {
      return await work(loan.value);
    } catch (error) {
      loan.value.close();
      throw error;
    } finally {
      loan.giveBack();
    }
  }

  async #borrow(isForOneStatement: boolean, limits: TimeLimits): Promise<Loan<PostgresConnection>> {
    if (this.#closed) throw new Error('the database has been closed');
    const turn = await borrowFrom(this.#turns);
    const loan = await this.#pool.borrow(isForOneStatement).catch((error: unknown) => {
      turn.giveBack();
      throw error;
    });
    loan.value.limits = limits;
    return { value: loan.value, giveBack: () => (loan.giveBack(), turn.giveBack()) };
  }

  get #channel(): string {
    return `entente_${this.schema}`;
  }
}

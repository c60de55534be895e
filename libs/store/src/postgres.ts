import pg from 'pg';
import { Pool, TimeoutError } from 'tarn';
import type {
  BulkStatement,
  Database,
  PostgresLocation,
  Queryable,
  Room,
  SqlValue,
  Transaction,
  TransactionOptions,
} from './database.js';
import { connect, connectTimeoutMs, disconnect, type ConnectOptions } from './postgres-connect.js';
import { ConnectionError } from './postgres-errors.js';
import { parsePostgresUrl } from './postgres-url.js';

const POOL_SIZE = 4;
const IDLE_TIMEOUT_MS = 10_000;
/** A server that has vanished never answers. Ours are short statements, so this is generous. */
const QUERY_TIMEOUT_MS = 20_000;
const RELISTEN_DELAY_MS = 500;

/**
 * A replica that freezes in a transaction holds its locks until the server ends it. The commit is
 * synced even on a server whose default is not to; a stricter default is left as it is.
 */
const BEGIN = `BEGIN ISOLATION LEVEL READ COMMITTED;
  SET LOCAL idle_in_transaction_session_timeout = '3s';
  SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
  SELECT (extract(epoch FROM clock_timestamp()) * 1000)::float8 AS "nowMs"`;

/** Not every version has all three. TCP's keepalive still finds a server that has vanished. */
const NO_TIME_LIMITS = `SELECT set_config(name, '0', true) FROM pg_settings
  WHERE name IN ('statement_timeout', 'lock_timeout', 'transaction_timeout')`;

const statementNames = new Map<string, string>();

async function run<Row>(
  client: pg.Client,
  timeoutMs: number,
  text: string,
  values: readonly unknown[] = [],
): Promise<Row[]> {
  if (!statementNames.has(text)) statementNames.set(text, `entente_${statementNames.size}`);
  const name = statementNames.get(text);
  const statement = { name, text, values: [...values], query_timeout: timeoutMs };
  return (await client.query(statement)).rows as Row[];
}

function runScript(client: pg.Client, timeoutMs: number, text: string): Promise<pg.QueryResult> {
  const script = { text, query_timeout: timeoutMs };
  return client.query(script);
}

/** A schema per service, shared by its replicas. */
export class PostgresDatabase implements Database {
  readonly kind = 'postgres';
  connections = 0;
  readonly #options: ConnectOptions;
  readonly #onTime: PostgresLocation['onTime'];
  /** The driver's own pool cannot try a second host, or again without TLS. */
  readonly #pool: Pool<pg.Client>;
  readonly #broken = new WeakSet<pg.Client>();
  #listening: pg.Client | undefined;
  #relisten: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(
    { url: text, isSecure = false, onTime }: PostgresLocation,
    readonly schema: string,
  ) {
    const url = parsePostgresUrl(text);
    this.#onTime = onTime;
    this.#options = { url, isSecure, applicationName: `entente-${schema}` };
    // Long enough for every server to have been tried, so that the caller hears why none would do.
    const timeoutMs = (url.servers.length + 1) * connectTimeoutMs(url);
    this.#pool = new Pool({
      create: async () => {
        const client = await connect(this.#options);
        this.connections++;
        return client.on('error', () => this.#broken.add(client));
      },
      validate: (client) => !this.#broken.has(client),
      destroy: disconnect,
      min: 0,
      max: POOL_SIZE,
      acquireTimeoutMillis: timeoutMs,
      createTimeoutMillis: 4 * timeoutMs,
      idleTimeoutMillis: IDLE_TIMEOUT_MS,
      propagateCreateError: true,
    });
  }

  query<Row>(sql: string, parameters?: readonly SqlValue[]): Promise<Row[]> {
    return this.#withClient((client) => run(client, QUERY_TIMEOUT_MS, sql, parameters));
  }

  transaction<T>(
    work: (transaction: Transaction) => Promise<T>,
    { isLong = false }: TransactionOptions = {},
  ): Promise<T> {
    const timeoutMs = isLong ? 0 : QUERY_TIMEOUT_MS;
    return this.#withClient(async (client) => {
      await this.#begin(client);
      if (isLong) await runScript(client, QUERY_TIMEOUT_MS, NO_TIME_LIMITS);
      const query: Queryable['query'] = (sql, parameters) =>
        run(client, timeoutMs, sql, parameters);
      const result = await work({
        query,
        bulk: (statement, rows) => bulk(query, statement, rows),
        script: async (sql) => void (await runScript(client, timeoutMs, sql)),
      });
      const { command } = await runScript(client, timeoutMs, 'COMMIT');
      if (command !== 'COMMIT') throw new Error('PostgreSQL rolled the transaction back');
      return result;
    });
  }

  /** Outside any transaction of ours, since NOTIFY holds a server-wide lock through its commit. */
  notify(payload: string): void {
    this.query('SELECT pg_notify($1, $2)', [this.#channel, payload]).catch(() => {});
  }

  listen(listener: (payload: string) => void): void {
    void this.#listenUntilLost(listener)
      .catch(() => {})
      .then(() => {
        if (!this.#isClosed)
          this.#relisten = setTimeout(() => this.listen(listener), RELISTEN_DELAY_MS);
      });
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

  async #begin(client: pg.Client): Promise<void> {
    const askedMs = performance.now();
    // Several statements give a result each.
    const results = [await runScript(client, QUERY_TIMEOUT_MS, BEGIN)].flat();
    const [{ nowMs }] = results.at(-1)!.rows as [{ nowMs: number }];
    this.#onTime?.(nowMs, performance.now() - askedMs);
  }

  async #withClient<T>(work: (client: pg.Client) => Promise<T>): Promise<T> {
    if (this.#isClosed) throw new Error('the database has been closed');
    const client = await this.#pool.acquire().promise.catch((error: unknown) => {
      if (!(error instanceof TimeoutError)) throw error;
      throw new ConnectionError(`no connection to PostgreSQL came in time: ${error.message}`, true);
    });
    try {
      return await work(client);
    } catch (error) {
      this.#broken.add(client);
      disconnect(client);
      throw error;
    } finally {
      this.#pool.release(client);
    }
  }

  async #listenUntilLost(listener: (payload: string) => void): Promise<void> {
    const client = (this.#listening = await connect(this.#options));
    try {
      if (this.#isClosed) return;
      const lost = new Promise((resolve) =>
        client.on('error', resolve).on('end', () => resolve(0)),
      );
      client.on('notification', ({ payload }) => listener(payload ?? ''));
      await runScript(client, QUERY_TIMEOUT_MS, `LISTEN ${this.#channel}`);
      await lost;
    } finally {
      disconnect(client);
    }
  }

  get #channel(): string {
    return `entente_${this.schema}`;
  }
}

async function bulk<Row>(
  query: Queryable['query'],
  { postgres }: BulkStatement,
  rows: readonly (readonly SqlValue[])[],
): Promise<Row[]> {
  const columns = rows[0]?.map((_, index) => {
    const column = rows.map((row) => row[index]);
    const type = (['TEXT', 'BYTEA'] as const).find((name) =>
      postgres.includes(`$${index + 1}::${name.toLowerCase()}[]`),
    );
    return type ? binaryArray(type, column as (string | Buffer | null)[]) : column;
  });
  return columns ? query<Row>(postgres, columns as SqlValue[]) : [];
}

/**
 * In PostgreSQL's binary form. The driver's text form escapes each quote and backslash, which for a
 * large message takes so long that the server ends the transaction.
 */
function binaryArray(type: 'TEXT' | 'BYTEA', values: readonly (string | Buffer | null)[]): Buffer {
  // Dimensions, whether it has nulls, the elements' type, their count, and the first index.
  const header = [1, Number(values.includes(null)), pg.types.builtins[type], values.length, 1];
  let size = 4 * (header.length + values.length);
  for (const value of values) size += Buffer.byteLength(value ?? '');
  const buffer = Buffer.allocUnsafe(size);
  let at = 0;
  for (const field of header) at = buffer.writeInt32BE(field, at);
  for (const value of values) {
    const length = Buffer.isBuffer(value)
      ? value.copy(buffer, at + 4)
      : buffer.write(value ?? '', at + 4);
    at = buffer.writeInt32BE(value === null ? -1 : length, at) + length;
  }
  return buffer;
}

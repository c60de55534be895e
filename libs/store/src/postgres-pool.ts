// Connections to one PostgreSQL database. The driver's own pool cannot try a second host, or again
// without TLS.
import { setTimeout as sleep } from 'node:timers/promises';
import { Pool, TimeoutError } from 'tarn';
import type { PostgresLocation } from './database.js';
import {
  connect,
  connectTimeoutMs,
  disconnect,
  refuseTransactionPooling,
  type ConnectOptions,
} from './postgres-connect.js';
import { PostgresConnection, type TimeLimits } from './postgres-connection.js';
import { ConnectionError, isServerFull } from './postgres-errors.js';
import { parsePostgresUrl } from './postgres-url.js';

const IDLE_TIMEOUT_MS = 10_000;
const RETRY_MS = 500;

/** Ours are short statements, so these are generous. */
export const USUAL_LIMITS: TimeLimits = { statementMs: 15_000, idleMs: 3000, answerMs: 20_000 };

export interface Loan<T> {
  value: T;
  giveBack(): void;
}

export async function borrowFrom<T>(pool: Pool<T>): Promise<Loan<T>> {
  const value = await pool.acquire().promise.catch((error: unknown) => {
    if (!(error instanceof TimeoutError)) throw error;
    throw new ConnectionError(`no connection to PostgreSQL came in time: ${error.message}`, true);
  });
  return { value, giveBack: () => void pool.release(value) };
}

/**
 * One connection is kept apart from the rest. It listens for notices, and takes single statements
 * while the rest are in use, since the transactions that hold those may be waiting for one.
 */
export class ConnectionPool {
  /** How many it has opened. */
  opened = 0;
  /** Long enough for every server to have been tried, so that the caller hears why none would do. */
  readonly timeoutMs: number;
  readonly #options: ConnectOptions;
  readonly #onTime: PostgresLocation['onTime'];
  readonly #main: Pool<PostgresConnection>;
  readonly #spare: Pool<PostgresConnection>;
  readonly #listeners = new Map<string, Set<(payload: string) => void>>();
  readonly #closing = new AbortController();
  #hasCheckedPooling = false;

  /** @param size Without the one that is kept apart. */
  constructor(
    { url: text, isSecure = false, onTime }: PostgresLocation,
    name: string,
    private readonly size: number,
  ) {
    const url = parsePostgresUrl(text);
    this.#onTime = onTime;
    this.#options = { url, isSecure, applicationName: `entente-${name}` };
    this.timeoutMs = (url.servers.length + 1) * connectTimeoutMs(url);
    this.#main = this.#poolOf(0, size);
    this.#spare = this.#poolOf(1, 1);
  }

  get isShort(): boolean {
    return this.#main.numPendingAcquires() > 0;
  }

  borrow(isForOneStatement: boolean): Promise<Loan<PostgresConnection>> {
    const isBusy = this.#main.numUsed() + this.#main.numPendingAcquires() >= this.size;
    return borrowFrom(isForOneStatement && isBusy ? this.#spare : this.#main);
  }

  /** Gives what stops it. */
  listen(channel: string, listener: (payload: string) => void): () => void {
    if (!this.#listeners.has(channel)) {
      this.#listeners.set(channel, new Set());
      this.#keepListening(channel).catch(() => {});
    }
    const listeners = this.#listeners.get(channel)!.add(listener);
    return () => void listeners.delete(listener);
  }

  /** One that the caller keeps, and that is not counted in the size. */
  async connect(limits: TimeLimits): Promise<PostgresConnection> {
    const client = await connect(this.#options);
    try {
      if (!this.#hasCheckedPooling) await refuseTransactionPooling(client, this.#options);
    } catch (error) {
      disconnect(client);
      throw error;
    }
    this.#hasCheckedPooling = true;
    this.opened++;
    client.on('notification', ({ channel, payload = '' }) =>
      this.#listeners.get(channel)?.forEach((listener) => listener(payload)),
    );
    return new PostgresConnection(client, limits, this.#onTime);
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.all([this.#main.destroy(), this.#spare.destroy()]);
  }

  #poolOf(min: number, max: number): Pool<PostgresConnection> {
    return new Pool({
      create: () => this.#connectWhenThereIsRoom(),
      validate: ({ isBroken }) => !isBroken,
      destroy: (connection) => connection.close(),
      min,
      max,
      acquireTimeoutMillis: this.timeoutMs,
      createTimeoutMillis: 4 * this.timeoutMs,
      idleTimeoutMillis: IDLE_TIMEOUT_MS,
      propagateCreateError: true,
    });
  }

  /** A server may be full until a replica has left. The caller may get another connection meanwhile. */
  async #connectWhenThereIsRoom(): Promise<PostgresConnection> {
    const untilMs = performance.now() + this.timeoutMs - 2 * RETRY_MS;
    for (;;) {
      try {
        return await this.connect(USUAL_LIMITS);
      } catch (error) {
        if (!isServerFull(error) || performance.now() > untilMs) throw error;
      }
      await sleep(RETRY_MS, undefined, { signal: this.#closing.signal });
    }
  }

  /** Rejects once the pool is closed. */
  async #keepListening(channel: string): Promise<void> {
    for (;;) {
      await this.#listenUntilLost(channel).catch(() => {});
      await sleep(RETRY_MS, undefined, { signal: this.#closing.signal });
    }
  }

  async #listenUntilLost(channel: string): Promise<void> {
    const loan = await borrowFrom(this.#spare);
    await loan.value.script(`LISTEN ${channel}`).finally(() => loan.giveBack());
    await loan.value.ended;
  }
}

import type pg from 'pg';
import type { PostgresLocation, Statement } from './database.js';
import { Batch } from './postgres-batch.js';
import { abandon, disconnect } from './postgres-connect.js';
import { ConnectionError } from './postgres-errors.js';
import type { Connection, Edges } from './transaction.js';

/** In milliseconds, where 0 is none. */
export interface TimeLimits {
  /** The server ends a statement that takes longer, unless it has a limit of its own. */
  statementMs: number;
  /** A replica that freezes in a transaction holds its locks until the server ends it. */
  idleMs: number;
  /** For a server that has vanished, or whose commit waits for a standby. */
  answerMs: number;
}

const BEGIN = { sql: 'BEGIN ISOLATION LEVEL READ COMMITTED' };
const COMMIT = { sql: 'COMMIT' };
/**
 * The commit is synced even on a server whose default is not to; a stricter one is left as it is.
 *
 * A plan is kept for as long as its connection. One that was made while a table was nearly empty, as
 * a queue mostly is, would go on reading all of it, dead rows included. So indexes are preferred,
 * and the cost that this puts on reading a head row must not have that statement compiled.
 */
const SET_UP = `SELECT (extract(epoch FROM clock_timestamp()) * 1000)::float8 AS "nowMs",
  set_config('enable_seqscan', 'off', true) AS scans, set_config('jit', 'off', true) AS jit,
  set_config('idle_in_transaction_session_timeout', $1, true) AS idle,
  CASE current_setting('statement_timeout') WHEN '0' THEN set_config('statement_timeout', $2, true) END AS statement,
  CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END AS sync`;

export class PostgresConnection implements Connection {
  isBroken = false;
  onLost: ((error: Error) => void) | undefined;
  readonly ended: Promise<void>;
  readonly #client: pg.Client;
  readonly #onTime: PostgresLocation['onTime'];
  readonly #prepared = new Set<string>();
  /** For each call that is under way, what fails it. */
  readonly #unanswered = new Set<(error: Error) => void>();
  #isClosed = false;

  constructor(
    client: pg.Client,
    public limits: TimeLimits,
    onTime: PostgresLocation['onTime'],
  ) {
    this.#client = client.on('error', (error) => {
      this.isBroken = true;
      if (!this.#isClosed) this.onLost?.(error);
    });
    this.ended = new Promise((resolve) => client.on('error', () => resolve()).on('end', resolve));
    this.#onTime = onTime;
  }

  async send<Row>(
    statements: readonly Statement[],
    { begins, commits }: Edges = {},
  ): Promise<Row[]> {
    const { idleMs, statementMs } = this.limits;
    const opening = begins ? [BEGIN, { sql: SET_UP, parameters: [idleMs, statementMs] }] : [];
    const all = [...opening, ...statements, ...(commits ? [COMMIT] : [])];
    const askedMs = performance.now();
    const results = await this.#call<pg.QueryResult[]>((resolve, reject) => {
      this.#client.query(
        new Batch(all, this.#prepared, (error, found) =>
          error ? reject(error) : resolve([found].flat()),
        ),
      );
    });
    if (begins)
      this.#onTime?.((results[1]!.rows[0] as { nowMs: number }).nowMs, performance.now() - askedMs);
    if (commits && results.pop()!.command !== 'COMMIT')
      throw new Error('PostgreSQL rolled the transaction back');
    return (results.at(-1)?.rows ?? []) as Row[];
  }

  async script(sql: string): Promise<void> {
    await this.#call((resolve, reject) => void this.#client.query(sql).then(resolve, reject));
  }

  close(cause: Error = new ConnectionError('the connection has been closed', true)): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    if (this.#unanswered.size > 0 && !this.isBroken) abandon(this.#client);
    else disconnect(this.#client);
    this.isBroken = true;
    // A commit that is cancelled while it waits for a standby is answered as if it had got there.
    for (const fail of this.#unanswered) fail(cause);
  }

  #call<T>(
    start: (resolve: (result: T) => void, reject: (error: Error) => void) => void,
  ): Promise<T> {
    const { answerMs } = this.limits;
    let timer: NodeJS.Timeout | undefined;
    let fail: (error: Error) => void;
    return new Promise<T>((resolve, reject) => {
      if (this.isBroken) throw new ConnectionError('the connection to PostgreSQL has ended', true);
      this.#unanswered.add((fail = reject));
      const giveUp = (): void =>
        this.close(
          new ConnectionError(
            `PostgreSQL gave no answer within the timeout of ${answerMs} ms`,
            true,
          ),
        );
      if (answerMs > 0) timer = setTimeout(giveUp, answerMs);
      start(resolve, reject);
    }).finally(() => {
      clearTimeout(timer);
      this.#unanswered.delete(fail);
    });
  }
}

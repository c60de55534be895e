import { setImmediate as nextTurn } from 'node:timers/promises';
import { retrying } from '@entente/client';
import { messageOf, StatusError } from '@entente/contracts';
import type { DialectContext } from '../dialect.js';
import type { Exchange } from './exchange.js';
import * as sql from './exchange-sql.js';

type Context = Pick<DialectContext, 'database' | 'clock' | 'log' | 'stopping'>;

/** Changes that share a commit. */
interface Batch {
  saved: Exchange[];
  agreed: Exchange[];
  ended: Exchange[];
  /** Gives the ids that this commit was the first to mark as agreed. */
  committed: Promise<Set<string>>;
}

/** The open exchanges of all replicas. Every call waits while the database is away. */
export class Exchanges {
  readonly #context: Context;
  /** Over, but still in the database. */
  readonly #ended = new Set<string>();
  #batch: Batch | undefined;
  #lastCommit: Promise<unknown> = Promise.resolve();
  #isDatabaseAway = false;

  /** By id, the `agree` that this replica still has to write. No answer may overtake it. */
  readonly agreeing = new Map<string, Promise<void>>();

  constructor(context: Context) {
    this.#context = context;
  }

  async save(exchange: Exchange): Promise<void> {
    const batch = this.#openBatch();
    batch.saved.push(exchange);
    await batch.committed;
  }

  /** By label key. The scope of the keys decides which kind they are. */
  async find<Details>(labelKeys: string[]): Promise<Map<string, Exchange<Details>>> {
    if (labelKeys.length === 0) return new Map();
    const found = await this.#read(() => sql.selectByLabel(this.#context.database, labelKeys));
    return new Map(found.map((one) => [one.labelKey, one as Exchange<Details>]));
  }

  async findInConversation<Details>(key: string): Promise<Exchange<Details>[]> {
    const found = await this.#read(() => sql.selectByConversation(this.#context.database, key));
    return found as Exchange<Details>[];
  }

  /** True for one caller among all replicas, which must then write the `agree`. */
  async claimAgreement(exchange: Exchange): Promise<boolean> {
    const batch = this.#openBatch();
    batch.agreed.push(exchange);
    return (await batch.committed).delete(exchange.id);
  }

  /** Hides it at once, but keeps it through a crash until its last message is `safe`. */
  async end(exchange: Exchange, safe?: Promise<unknown>): Promise<void> {
    this.#ended.add(exchange.id);
    try {
      await safe;
      const batch = this.#openBatch();
      batch.ended.push(exchange);
      await batch.committed;
    } finally {
      this.#ended.delete(exchange.id);
    }
  }

  async prune(limit: number): Promise<void> {
    const { database, clock, log } = this.#context;
    const dropped = await this.#retrying(() =>
      database.transaction((transaction) => sql.pruneExchanges(transaction, clock.now(), limit)),
    );
    if (dropped > 0)
      log.warn({ dropped, limit }, 'forgot unanswered CASA messages (--max-casa-exchanges)');
    await database.reclaim();
  }

  async #read(select: () => Promise<Exchange[]>): Promise<Exchange[]> {
    const found = await this.#retrying(select);
    return found.filter(({ id }) => !this.#ended.has(id));
  }

  #openBatch(): Batch {
    if (this.#batch) return this.#batch;
    const committed = this.#lastCommit.then(() => nextTurn()).then(() => this.#commit());
    this.#lastCommit = committed.catch(() => {});
    return (this.#batch = { saved: [], agreed: [], ended: [], committed });
  }

  #commit(): Promise<Set<string>> {
    const { saved, agreed, ended } = this.#batch!;
    this.#batch = undefined;
    return this.#retrying(() =>
      this.#context.database.transaction(async (transaction) => {
        await sql.saveExchanges(transaction, saved);
        const claimed = await sql.markAgreed(transaction, agreed);
        await sql.deleteExchanges(transaction, ended);
        return new Set(claimed);
      }),
    );
  }

  #retrying<T>(work: () => Promise<T>): Promise<T> {
    const { log, stopping } = this.#context;
    return retrying(stopping, async () => {
      try {
        const result = await work();
        this.#isDatabaseAway = false;
        return result;
      } catch (cause) {
        if (!this.#isDatabaseAway)
          log.warn({ cause: messageOf(cause) }, 'CASA messages are waiting for the database');
        this.#isDatabaseAway = true;
        throw new StatusError('UNAVAILABLE', messageOf(cause), { cause });
      }
    });
  }
}

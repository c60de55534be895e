import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf, retrying, StatusError } from '@entente/contracts';
import type { Queryable, Transaction } from '@entente/store';
import type { CasaContext } from '../context.js';
import { Statements } from '../statements.js';
import * as sql from './exchange-sql.js';
import type { Exchange, Outbound } from './exchange.js';

type Context = Pick<CasaContext, 'database' | 'clock' | 'log' | 'stopping'>;

/** Changes that share a commit. */
interface Batch {
  saved: Exchange[];
  agreed: Exchange[];
  withdrawn: Exchange[];
  ended: Exchange[];
  /** Gives the ids that this commit was the first to mark as agreed. */
  committed: Promise<Set<string>>;
}

/** The open exchanges of all replicas. Every call waits while the database is away. */
export class Exchanges {
  readonly #context: Context;
  /** Over, but still in the database. */
  readonly #ended = new Set<string>();
  readonly #statements = new Statements();
  #batch: Batch | undefined;
  #lastCommit: Promise<unknown> = Promise.resolve();
  #isDatabaseAway = false;
  /** By label key. */
  readonly #holds = new Map<string, Promise<void>>();

  constructor(context: Context) {
    this.#context = context;
  }

  /** Gives nothing to wait for if it is only a statement. */
  save(exchange: Exchange): Promise<unknown> | undefined {
    if (exchange.id) return this.#change('saved', exchange);
    return void this.#statements.add(exchange);
  }

  /** By label key. The scope of the keys decides which kind they are. */
  async find<Details>(labelKeys: string[]): Promise<Map<string, Exchange<Details>>> {
    if (labelKeys.length === 0) return new Map();
    const found = await this.#read(() => sql.selectByLabel(this.#context.database, labelKeys));
    const byKey = new Map(found.map((one) => [one.labelKey, one]));
    for (const key of labelKeys) {
      const statement = byKey.has(key)
        ? undefined
        : this.#statements.find(key, this.#context.clock.now());
      if (statement) byKey.set(key, statement);
    }
    return byKey as Map<string, Exchange<Details>>;
  }

  async findInConversation<Details>(key: string): Promise<Exchange<Details>[]> {
    const found = await this.#read(() => sql.selectByConversation(this.#context.database, key));
    return found as Exchange<Details>[];
  }

  /** Keeps its answers from overtaking an `agree` that this replica is about to write. */
  holdAnswers({ labelKey }: Exchange, until: Promise<void>): void {
    this.#holds.set(labelKey, until);
    void until.then(() => this.#holds.get(labelKey) === until && this.#holds.delete(labelKey));
  }

  async whenAnswerable(labelKeys: string[]): Promise<void> {
    await Promise.all(labelKeys.flatMap((key) => this.#holds.get(key) ?? []));
  }

  /** True for one caller among all replicas, which must then write the `agree`. */
  async claimAgreement(exchange: Exchange): Promise<boolean> {
    return (await this.#change('agreed', exchange)).delete(exchange.id);
  }

  /** The `agree` could not be written after all, so it is to go out with the answer. */
  async withdrawAgreement(exchange: Exchange): Promise<void> {
    await this.#change('withdrawn', exchange);
  }

  /** Hides it at once, but keeps it through a crash until its last message is `safe`. */
  async end(exchange: Exchange, safe?: Promise<unknown>): Promise<void> {
    if (!exchange.id) return this.#statements.delete(exchange.labelKey);
    this.#ended.add(exchange.id);
    try {
      await safe;
      await this.#change('ended', exchange);
    } finally {
      this.#ended.delete(exchange.id);
    }
  }

  async takeOverdue(): Promise<Exchange<Outbound>[]> {
    const nowMs = this.#context.clock.now();
    if (!(await this.read((database) => sql.hasOverdue(database, nowMs)))) return [];
    const overdue = await this.transaction((transaction) => sql.takeOverdue(transaction, nowMs));
    return overdue.filter(({ id }) => !this.#ended.has(id)) as Exchange<Outbound>[];
  }

  /** For the bridge's other tables, which wait for the database in the same way. */
  read<T>(work: (database: Queryable) => Promise<T>): Promise<T> {
    return this.#retrying(() => work(this.#context.database));
  }

  transaction<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    return this.#retrying(() => this.#context.database.transaction(work));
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

  #change(kind: Exclude<keyof Batch, 'committed'>, exchange: Exchange): Promise<Set<string>> {
    const batch = (this.#batch ??= this.#newBatch());
    batch[kind].push(exchange);
    return batch.committed;
  }

  #newBatch(): Batch {
    const committed = this.#lastCommit.then(() => nextTurn()).then(() => this.#commit());
    this.#lastCommit = committed.catch(() => {});
    return { saved: [], agreed: [], withdrawn: [], ended: [], committed };
  }

  #commit(): Promise<Set<string>> {
    const { saved, agreed, withdrawn, ended } = this.#batch!;
    this.#batch = undefined;
    return this.#retrying(() =>
      this.#context.database.transaction(async (transaction) => {
        await sql.saveExchanges(transaction, saved);
        await sql.unmarkAgreed(transaction, withdrawn);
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

import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Queryable } from '@entente/store';
import { LRUCache } from 'lru-cache';
import type { CasaContext } from '../context.js';
import * as sql from './exchange-sql.js';
import type { Exchange, Outbound } from './exchange.js';

type Context = Pick<CasaContext, 'database' | 'tables' | 'clock' | 'log'>;

/** What the remembered statements may take together, in characters. */
const MAX_STATEMENTS_LENGTH = 16 * 1024 * 1024;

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
  /** Over, but still in the database. */
  readonly #ended = new Set<string>();
  /**
   * CASA labels every statement, such as an `inform`, and hardly any is answered. So they are not
   * worth a write: an answer to one that is forgotten is delivered as it was sent. They are kept as
   * JSON, since a label that is a slice would keep its whole frame in memory.
   */
  readonly #statements = new LRUCache<string, string>({
    maxSize: MAX_STATEMENTS_LENGTH,
    sizeCalculation: (text, key) => key.length + text.length,
  });
  #batch: Batch | undefined;
  #lastCommit: Promise<unknown> = Promise.resolve();
  /** By label key. */
  readonly #holds = new Map<string, Promise<void>>();

  constructor(private readonly context: Context) {}

  /** Gives nothing to wait for if it is only a statement. */
  save(exchange: Exchange): Promise<unknown> | undefined {
    if (exchange.id) return this.#change('saved', exchange);
    const { labelKey, expiresAtMs, details } = exchange;
    return void this.#statements.set(labelKey, JSON.stringify([expiresAtMs, details]));
  }

  /** By label key. The scope of the keys decides which kind they are. */
  async find<Details>(labelKeys: string[]): Promise<Map<string, Exchange<Details>>> {
    if (labelKeys.length === 0) return new Map();
    const found = await this.#read((database) => sql.selectByLabel(database, labelKeys));
    const byKey = new Map(found.map((one) => [one.labelKey, one]));
    for (const key of labelKeys) {
      const text = !byKey.has(key) && this.#statements.peek(key);
      if (!text) continue;
      const [expiresAtMs, details] = JSON.parse(text) as [number, Exchange['details']];
      const statement = {
        id: '',
        labelKey: key,
        conversationKey: '',
        details,
        isAgreed: false,
        expiresAtMs,
      };
      if (expiresAtMs > this.context.clock.now()) byKey.set(key, statement);
    }
    return byKey as Map<string, Exchange<Details>>;
  }

  async findInConversation<Details>(key: string): Promise<Exchange<Details>[]> {
    const found = await this.#read((database) => sql.selectByConversation(database, key));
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
    if (!exchange.id) return void this.#statements.delete(exchange.labelKey);
    this.#ended.add(exchange.id);
    try {
      await safe;
      await this.#change('ended', exchange);
    } finally {
      this.#ended.delete(exchange.id);
    }
  }

  async takeOverdue(): Promise<Exchange<Outbound>[]> {
    const { clock, tables } = this.context;
    const nowMs = clock.now();
    if (!(await tables.read((database) => sql.hasOverdue(database, nowMs)))) return [];
    const overdue = await tables.transaction((transaction) => sql.takeOverdue(transaction, nowMs));
    return overdue.filter(({ id }) => !this.#ended.has(id)) as Exchange<Outbound>[];
  }

  async prune(limit: number): Promise<void> {
    const { database, tables, clock, log } = this.context;
    const dropped = await tables.transaction((one) => sql.pruneExchanges(one, clock.now(), limit));
    if (dropped > 0)
      log.warn({ dropped, limit }, 'forgot unanswered CASA messages (--max-casa-exchanges)');
    await database.reclaim();
  }

  async #read(select: (database: Queryable) => Promise<Exchange[]>): Promise<Exchange[]> {
    const found = await this.context.tables.read(select);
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
    return this.context.tables.transaction(async (transaction) => {
      await sql.saveExchanges(transaction, saved);
      await sql.unmarkAgreed(transaction, withdrawn);
      const claimed = await sql.markAgreed(transaction, agreed);
      await sql.deleteExchanges(transaction, ended);
      return new Set(claimed);
    });
  }
}

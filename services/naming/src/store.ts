import { messageOf, StatusError, Wakeup } from '@entente/contracts';
import { TrustError } from '@entente/identity';
import type { ServiceContext } from '@entente/runtime';
import { Continuity } from '@entente/store';
import type { Database, Queryable, SqlValue, Transaction } from '@entente/store';
import { lockHead, readHead, writeHead, type Head } from './sql/head.js';

/** One write. All of them, on every replica, take turns under the lock on the head row. */
export interface NamingCommit {
  transaction: Transaction;
  /** Written back at the end. */
  head: Head;
  nowMs: number;
}

/** The database, and word of the changes that any replica makes to it. */
export class Store implements Queryable {
  isFailing = false;
  readonly #watchers = new Set<Wakeup>();
  readonly #continuity: Continuity;
  #versionSeen = 0;

  constructor(
    private readonly context: ServiceContext,
    private readonly database: Database,
    private readonly afterGoingBack: (commit: NamingCommit) => Promise<void>,
  ) {
    this.#continuity = new Continuity(database);
  }

  query<Row>(sql: string, parameters?: readonly SqlValue[]): Promise<Row[]> {
    return this.#reporting(this.database.query<Row>(sql, parameters));
  }

  async write<T>(work: (commit: NamingCommit) => Promise<T>): Promise<T> {
    let news: number | undefined;
    const result = await this.#reporting(
      this.database.transaction(async (transaction) => {
        const before = await lockHead(transaction);
        const head = { ...before };
        const commit = { transaction, head, nowMs: this.context.clock.now() };
        head.agedMs ||= commit.nowMs;
        if (await this.#continuity.wentBack(transaction, versionOf(head)))
          await this.afterGoingBack(commit);
        const result = await work(commit);
        if (JSON.stringify(head) !== JSON.stringify(before)) await writeHead(transaction, head);
        if (versionOf(head) !== versionOf(before)) news = versionOf(head);
        return result;
      }),
    );
    if (news) {
      this.#continuity.saw(news);
      this.#ring();
      this.database.notify('');
    }
    return result;
  }

  /** Rings the wakeup whenever names or trust may have changed. Returns the clean-up. */
  watch(wakeup: Wakeup): () => void {
    this.#watchers.add(wakeup);
    return () => void this.#watchers.delete(wakeup);
  }

  listenToReplicas(): void {
    this.database.listen(() => this.#ring());
  }

  /** Makes up for a lost notification. A failure rings too, so that no watcher waits in vain. */
  async poll(): Promise<void> {
    const version = await readHead(this).then(versionOf, () => NaN);
    if (this.#continuity.isInDoubt(version)) await this.write(async () => {}).catch(() => {});
    else if (version) this.#continuity.saw(version);
    if (version !== this.#versionSeen) this.#ring();
    this.#versionSeen = version;
  }

  reclaim(): Promise<void> {
    return this.database.reclaim();
  }

  #ring(): void {
    for (const wakeup of this.#watchers) wakeup.notify();
  }

  async #reporting<T>(work: Promise<T>): Promise<T> {
    try {
      const result = await work;
      this.isFailing = false;
      return result;
    } catch (cause) {
      if (cause instanceof StatusError || cause instanceof TrustError) throw cause;
      if (!this.isFailing)
        this.context.log.error({ cause: messageOf(cause) }, 'the naming store failed');
      this.isFailing = true;
      throw new StatusError('UNAVAILABLE', 'the naming service cannot use its store; try again', {
        cause,
      });
    }
  }
}

function versionOf({ cursor, trustRevision }: Head): number {
  return cursor + trustRevision;
}

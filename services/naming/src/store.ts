import { messageOf, StatusError, type NameEventKind } from '@entente/contracts';
import { TrustError } from '@entente/identity';
import { ChangeFeed, type Lifecycle, type ServiceContext } from '@entente/runtime';
import { Continuity } from '@entente/store';
import type { Database, Queryable, SqlValue, Transaction } from '@entente/store';
import { toName, type HolderRecord } from './rules/names.js';
import type { NamingSettings } from './settings.js';
import {
  forgetEvents,
  insertEvents,
  lockHead,
  readEvents,
  readHead,
  saveHead,
  type Head,
  type StoredEvent,
} from './sql/head.js';

/** One write. All of them, on every replica, take turns under the lock on the head row. */
export interface NamingCommit {
  transaction: Transaction;
  /** Written back at the end. */
  head: Head;
  nowMs: number;
}

/** The database, and word of the changes that any replica makes to it. */
export class NamingStore implements Queryable {
  isFailing = false;
  readonly feed: ChangeFeed<StoredEvent>;
  readonly #database: Database;
  readonly #continuity: Continuity;
  #versionSeen = 0;

  constructor(
    private readonly context: ServiceContext,
    lifecycle: Lifecycle,
    private readonly afterGoingBack: (commit: NamingCommit) => Promise<void>,
  ) {
    this.#database = lifecycle.database;
    this.#continuity = new Continuity(lifecycle.database);
    this.feed = new ChangeFeed(lifecycle, {
      last: () => this.#readCursor(),
      after: (cursor) => readEvents(this, cursor),
      cursorOf: ({ cursor }) => cursor,
      flag: '--max-name-events',
      advice: "list the names, and watch from that list's cursor",
    });
  }

  query<Row>(sql: string, parameters?: readonly SqlValue[]): Promise<Row[]> {
    return this.#reporting(this.#database.query<Row>(sql, parameters));
  }

  async write<T>(work: (commit: NamingCommit) => Promise<T>): Promise<T> {
    let news: Head | undefined;
    const result = await this.#reporting(
      this.#database.transaction(async (transaction) => {
        const before = await lockHead(transaction);
        const head = { ...before };
        const commit = { transaction, head, nowMs: this.context.clock.now() };
        head.agedMs ||= commit.nowMs;
        if (await this.#continuity.wentBack(transaction, versionOf(head)))
          await this.afterGoingBack(commit);
        const result = await work(commit);
        if (JSON.stringify(head) !== JSON.stringify(before)) await saveHead(transaction, head);
        if (versionOf(head) !== versionOf(before)) news = head;
        return result;
      }),
    );
    if (news) {
      this.#continuity.saw(versionOf(news));
      if (news.cursor > this.feed.cursor) this.feed.committed(news.cursor);
      else this.feed.announce();
    }
    return result;
  }

  reclaim(): Promise<void> {
    return this.#database.reclaim();
  }

  /** The feed's poll, which also finds a change to trust, and a store that has gone back. */
  async #readCursor(): Promise<number> {
    const head = await readHead(this);
    const version = versionOf(head);
    if (this.#continuity.isInDoubt(version)) await this.write(async () => {}).catch(() => {});
    else this.#continuity.saw(version);
    if (version !== this.#versionSeen) this.feed.wake();
    this.#versionSeen = version;
    return head.cursor;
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

/** Adds an event for each name. */
export async function publish(
  { transaction, head, nowMs }: NamingCommit,
  { maxNameEvents }: Pick<NamingSettings, 'maxNameEvents'>,
  kind: NameEventKind,
  names: HolderRecord[],
): Promise<void> {
  if (names.length === 0) return;
  await insertEvents(
    transaction,
    names.map((name) => ({
      cursor: ++head.cursor,
      kind,
      name: toName(name),
      atMs: nowMs,
      spaceId: name.space?.id,
    })),
  );
  if (head.cursor > maxNameEvents) await forgetEvents(transaction, head.cursor - maxNameEvents);
}

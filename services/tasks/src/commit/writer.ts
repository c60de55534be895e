import {
  CLOCK_SLACK_MS,
  CommitQueue,
  type Lifecycle,
  type ServiceContext,
  type StorageShare,
} from '@entente/runtime';
import { Continuity, skipAhead, type Transaction } from '@entente/store';
import { LRUCache } from 'lru-cache';
import type { TasksSettings } from '../settings.js';
import { BULLETINS, readHead, type Head } from '../sql/head.js';
import type { Stored } from '../sql/records.js';
import { Draft } from './draft.js';
import { retimeSome } from './retime.js';

/** A job's record is written several times within moments, so the latest are worth keeping. */
const RECENT_RECORDS_LENGTH = 2 * 1024 * 1024;

/** Runs operations under the head's lock, once it has seen to a store or a clock that went back. */
export class Writer {
  readonly #queue: CommitQueue<Draft>;
  readonly #continuity: Continuity;
  readonly #recent = new LRUCache<number, Stored>({ maxSize: RECENT_RECORDS_LENGTH });
  /** The head's position after this replica's last commit. */
  #position: number | undefined;

  constructor(
    private readonly context: ServiceContext,
    { database, stoppingError }: Lifecycle,
    private readonly settings: TasksSettings,
    private readonly share: StorageShare | undefined,
    onCommit: (draft: Draft) => void,
  ) {
    this.#continuity = new Continuity(database);
    this.#queue = new CommitQueue<Draft>(database, context.log, {
      storeName: "the tasks' store",
      maxQueued: 10_000,
      maxOperationsPerCommit: 200,
      stoppingError,
      begin: (transaction, keys) => this.#begin(transaction, keys),
      save: (draft) => draft.save(),
      committed: (draft) => {
        this.#position = draft.head.position;
        this.#continuity.saw(this.#position);
        onCommit(draft);
        if (draft.head.retimedUpTo !== undefined) this.run(() => {}).catch(() => {});
      },
      failed: () => void (this.#position = undefined),
    });
  }

  get isFailing(): boolean {
    return this.#queue.isFailing;
  }

  /** @param reads The ids of tasks and the hashes of keys, which are loaded for all in one go. */
  run<T>(
    operation: (draft: Draft) => T | Promise<T>,
    reads: readonly (number | string)[] = [],
  ): Promise<T> {
    const keys = reads.map((read) => (typeof read === 'number' ? `#${read}` : read));
    return this.#queue.run(operation, keys);
  }

  /** Whether a commit is needed before this head, which was read with no lock, can be believed. */
  doubts(head: Head): boolean {
    return this.#continuity.isInDoubt(head.position) || isAhead(head, this.context.clock.now());
  }

  close(): Promise<void> {
    return this.#queue.close();
  }

  async #begin(transaction: Transaction, keys: string[]): Promise<Draft> {
    const { clock, log } = this.context;
    const head = await readHead(transaction, ' FOR UPDATE');
    const nowMs = clock.now();
    const draft = new Draft(transaction, head, nowMs, this.settings, this.#recent, this.share);
    if (await this.#continuity.wentBack(transaction, head.position)) {
      log.warn("the tasks' store has been restored or has failed over; ids skip ahead");
      head.nextId = skipAhead(head.nextId, nowMs);
      head.position = skipAhead(head.position, nowMs);
      head.producer = undefined;
      await BULLETINS.clear(transaction);
    }
    // Files that were put back in place leave no trace, and the transport may know later batches.
    if (this.#position === undefined) head.producer = undefined;
    if (head.position !== this.#position) this.#recent.clear();
    if (isAhead(head, nowMs)) {
      const byMs = head.timeMs - nowMs;
      log.error({ byMs }, 'the clock has jumped back, and the waits of jobs are moved with it');
      Object.assign(head, { retimedUpTo: 0, timeMs: nowMs });
    }
    if (head.retimedUpTo !== undefined) await retimeSome(draft, head.retimedUpTo);
    await draft.loadKeys(keys.filter((key) => !key.startsWith('#')));
    await draft.load(keys.filter((key) => key.startsWith('#')).map((key) => Number(key.slice(1))));
    return draft;
  }
}

function isAhead({ timeMs }: Head, nowMs: number): boolean {
  return timeMs > nowMs + CLOCK_SLACK_MS;
}

import { CommitQueue, skippedMs, type Lifecycle, type ServiceContext } from '@entente/runtime';
import { Continuity, type Transaction } from '@entente/store';
import { isFuture } from '../rules/time.js';
import type { CommitmentSettings } from '../settings.js';
import { lockHead, type Head } from '../sql/head.js';
import { Draft } from './draft.js';
import { afterStoreWentBack, retimeSome } from './recover.js';

/** Runs operations under the head's lock, once it has seen to a store or a clock that went back. */
export class Writer {
  /** That of the head, at this replica's last commit. */
  epoch: number | undefined;
  readonly #queue: CommitQueue<Draft>;
  readonly #continuity: Continuity;
  #failedAtMs = -Infinity;

  constructor(
    private readonly context: ServiceContext,
    { database, stoppingError }: Lifecycle,
    private readonly settings: CommitmentSettings,
    onCommit: (draft: Draft) => void,
  ) {
    this.#continuity = new Continuity(database);
    this.#queue = new CommitQueue<Draft>(database, context.log, {
      storeName: "the commitments' store",
      maxQueued: 10_000,
      maxOperationsPerCommit: 100,
      stoppingError,
      begin: (transaction) => this.#begin(transaction),
      afterEach: (draft) => draft.followUp(),
      save: (draft) => draft.save(),
      committed: (draft) => {
        const { cursor, epoch, retimedUpTo } = draft.head;
        this.epoch = epoch;
        this.#continuity.saw(cursor);
        onCommit(draft);
        if (retimedUpTo !== undefined) this.run(() => {}).catch(() => {});
      },
      failed: () => void (this.#failedAtMs = context.clock.now()),
    });
  }

  get isFailing(): boolean {
    return this.#queue.isFailing;
  }

  run<T>(operation: (draft: Draft) => T | Promise<T>): Promise<T> {
    return this.#queue.run(operation);
  }

  /** Whether a commit is needed before this head, which was read with no lock, can be believed. */
  doubts({ cursor, timeMs = 0 }: Head): boolean {
    return this.#continuity.isInDoubt(cursor) || isFuture(timeMs, this.context.clock.now());
  }

  close(): Promise<void> {
    return this.#queue.close();
  }

  async #begin(transaction: Transaction): Promise<Draft> {
    const { clock, log } = this.context;
    const stored = await lockHead(transaction);
    const nowMs = clock.now();
    if (this.#failedAtMs > nowMs) this.#failedAtMs = nowMs;
    const realMs = nowMs - skippedMs(clock);
    const draft = new Draft(transaction, stored, nowMs, realMs, this.settings, this.#failedAtMs);
    const { head } = draft;
    head.agedMs ??= nowMs;
    if (await this.#continuity.wentBack(transaction, head.cursor)) {
      log.warn("the commitments' store has been restored or has failed over; ids skip ahead");
      await afterStoreWentBack(draft);
    }
    if (isFuture(head.timeMs ?? 0, nowMs)) {
      log.error(
        { byMs: head.timeMs! - nowMs },
        'the clock has jumped back, and the times of outstanding commitments are moved with it',
      );
      head.retimedUpTo = 0;
      head.timeMs = nowMs;
    }
    if (head.retimedUpTo !== undefined) await retimeSome(draft, head.retimedUpTo);
    return draft;
  }
}

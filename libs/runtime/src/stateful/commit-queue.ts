import { setImmediate as afterPendingInput } from 'node:timers/promises';
import { messageOf, StatusError, storeError } from '@entente/contracts';
import type { Database, Transaction } from '@entente/store';
import type { Logger } from '../log.js';

/**
 * It may refuse by throwing a `StatusError`, and must then have left nothing half done: the others
 * in its transaction go on. Any other error fails them all.
 */
export type QueuedOperation<Work, T> = (work: Work) => T | Promise<T>;

/** `Work` is what the operations of one transaction share. */
export interface CommitPlan<Work> {
  /** As the log calls it, such as "the directory's store". */
  storeName: string;
  maxQueued: number;
  /** Other replicas wait for the lock meanwhile. */
  maxOperationsPerCommit: number;
  /** What an operation gets once the queue is closed. */
  stoppingError(): StatusError;
  /** @param keys Those that the operations were queued with. */
  begin(transaction: Transaction, keys: string[]): Work | Promise<Work>;
  /** After each operation, even one that refused. */
  afterEach?(work: Work): void | Promise<void>;
  save?(work: Work): void | Promise<void>;
  /** Once the commit is on disk, ahead of the operations' callers. */
  committed?(work: Work, seconds: number): void;
  failed?(work: Work | undefined): void;
  /** Whether this commit shows that a failing store works again. By default, any does. */
  showsRecovery?(work: Work): boolean;
}

interface Job<Work> {
  operation: QueuedOperation<Work, unknown>;
  keys: readonly string[];
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/** Runs operations in order. Those that arrive together share a commit, with no timer. */
export class CommitQueue<Work> {
  readonly #queue: Job<Work>[] = [];
  #running: Promise<void> | undefined;
  #failure: string | undefined;
  #isClosed = false;

  constructor(
    private readonly database: Pick<Database, 'transaction'>,
    private readonly log: Logger,
    private readonly plan: CommitPlan<Work>,
  ) {}

  get isFailing(): boolean {
    return this.#failure !== undefined;
  }

  /**
   * Resolves once the commit is on disk. After UNAVAILABLE it may or may not have happened.
   *
   * @param keys Rows that it will read, so that `begin` can load them for all in one statement.
   */
  run<T>(operation: QueuedOperation<Work, T>, keys: readonly string[] = []): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      const { maxQueued } = this.plan;
      if (this.#isClosed) throw this.plan.stoppingError();
      if (this.#queue.length >= maxQueued)
        throw new StatusError(
          'UNAVAILABLE',
          `${maxQueued} calls are waiting for the store; try again`,
        );
      this.#queue.push({ operation, keys, resolve, reject });
      this.#running ??= this.#drain();
    });
  }

  /** Finishes what is queued, and takes no more. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#running;
  }

  async #drain(): Promise<void> {
    do {
      await afterPendingInput();
      await this.#commit(this.#queue.splice(0, this.plan.maxOperationsPerCommit));
    } while (this.#queue.length > 0);
    this.#running = undefined;
  }

  async #commit(jobs: Job<Work>[]): Promise<void> {
    const { plan } = this;
    const startedMs = performance.now();
    const answers: (() => void)[] = [];
    let work: Work | undefined;
    try {
      await this.database.transaction(async (transaction) => {
        const keys = jobs.flatMap((job) => job.keys);
        const begun = (work = await plan.begin(transaction, keys));
        for (const job of jobs) {
          answers.push(await attempt(job, begun));
          if (plan.afterEach) await plan.afterEach(begun);
        }
        await plan.save?.(begun);
      });
    } catch (error) {
      return this.#fail(jobs, error, work);
    }
    if (this.isFailing && (plan.showsRecovery?.(work!) ?? true)) {
      this.#failure = undefined;
      this.log.info(`${plan.storeName} works again`);
    }
    plan.committed?.(work!, (performance.now() - startedMs) / 1000);
    for (const answer of answers) answer();
  }

  #fail(jobs: Job<Work>[], error: unknown, work: Work | undefined): void {
    this.plan.failed?.(work);
    const cause = messageOf(error);
    // Only these fields, since a driver's error can quote the row that it failed on.
    if (cause !== this.#failure)
      this.log.error({ cause, stack: (error as Error).stack }, `${this.plan.storeName} failed`);
    this.#failure = cause;
    const failure = storeError(error);
    for (const job of jobs) job.reject(failure);
  }
}

async function attempt<Work>(job: Job<Work>, work: Work): Promise<() => void> {
  try {
    const result = await job.operation(work);
    return () => job.resolve(result);
  } catch (error) {
    if (!(error instanceof StatusError)) throw error;
    return () => job.reject(error);
  }
}

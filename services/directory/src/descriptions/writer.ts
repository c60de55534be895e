import { setImmediate as afterPendingInput } from 'node:timers/promises';
import { messageOf, StatusError } from '@entente/contracts';
import type { DirectoryContext } from '../context.js';
import { Change } from './change.js';
import type { StoredEvent } from './sql/events.js';
import { lockHead } from './sql/head.js';

/** It may refuse by throwing a `StatusError`, and must then have changed nothing. */
export type Operation<T> = (change: Change) => T | Promise<T>;

interface Job {
  keys: readonly string[];
  operation: Operation<unknown>;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

const MAX_QUEUED = 50_000;
/** Other replicas wait for the lock meanwhile. */
const MAX_OPERATIONS_PER_COMMIT = 200;

/** Runs operations in order, under the head's lock. Those that arrive together share a commit. */
export class Writer {
  readonly #queue: Job[] = [];
  #running: Promise<void> | undefined;
  #failure: string | undefined;

  constructor(
    private readonly context: DirectoryContext,
    private readonly onCommit: (events: readonly StoredEvent[]) => void,
  ) {}

  /**
   * Resolves once the commit is on disk. After UNAVAILABLE it may or may not have happened.
   *
   * @param keys Entries that it will read, so that one statement loads them for all.
   */
  run<T>(keys: readonly string[], operation: Operation<T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      if (this.context.stopping.aborted) throw stoppingError();
      if (this.#queue.length >= MAX_QUEUED)
        throw new StatusError(
          'UNAVAILABLE',
          `${MAX_QUEUED} calls are waiting for the store; try again`,
        );
      this.#queue.push({ keys, operation, resolve, reject });
      this.#running ??= this.#drain();
    });
  }

  async finish(): Promise<void> {
    await this.#running;
  }

  async #drain(): Promise<void> {
    do {
      await afterPendingInput();
      await this.#commit(this.#queue.splice(0, MAX_OPERATIONS_PER_COMMIT));
    } while (this.#queue.length > 0);
    this.#running = undefined;
  }

  async #commit(jobs: Job[]): Promise<void> {
    const { database, clock, settings, log } = this.context;
    const answers: (() => void)[] = [];
    let events: StoredEvent[];
    try {
      events = await database.transaction(async (transaction) => {
        const head = await lockHead(transaction);
        const change = new Change(transaction, head, clock.now(), settings.maxDescriptions);
        await change.load(jobs.flatMap(({ keys }) => keys));
        for (const job of jobs) answers.push(await attempt(job, change));
        await change.save();
        return change.events;
      });
    } catch (error) {
      const cause = messageOf(error);
      // Only these fields, since a driver's error can quote the row that it failed on.
      if (cause !== this.#failure)
        log.error({ cause, stack: (error as Error).stack }, "the directory's store failed");
      this.#failure = cause;
      for (const job of jobs) job.reject(storeError(error));
      return;
    }
    this.#failure = undefined;
    if (events.length > 0) this.onCommit(events);
    for (const answer of answers) answer();
  }
}

async function attempt(job: Job, change: Change): Promise<() => void> {
  try {
    const result = await job.operation(change);
    return () => job.resolve(result);
  } catch (error) {
    if (!(error instanceof StatusError)) throw error;
    return () => job.reject(error);
  }
}

export function storeError(cause: unknown): StatusError {
  return new StatusError('UNAVAILABLE', `the store failed, so try again: ${messageOf(cause)}`, {
    cause,
  });
}

export function stoppingError(): StatusError {
  return new StatusError('UNAVAILABLE', 'the directory is stopping; try again');
}

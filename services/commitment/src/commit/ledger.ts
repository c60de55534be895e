import { setImmediate as afterPendingInput } from 'node:timers/promises';
import { messageOf, StatusError } from '@entente/contracts';
import type { ServiceContext } from '@entente/runtime';
import type { Database } from '@entente/store';
import type { CommitmentSettings } from '../settings.js';
import { lockHead } from '../sql/head.js';
import { Draft } from './draft.js';

/** It may refuse by throwing a `StatusError`, and must then have left nothing half done. */
export type Operation<T> = (draft: Draft) => T | Promise<T>;

interface Job {
  operation: Operation<unknown>;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

const MAX_QUEUED = 10_000;
const MAX_OPERATIONS_PER_COMMIT = 100;

/** Runs operations in order, under the head's lock. Those that arrive together share a commit. */
export class Ledger {
  readonly #queue: Job[] = [];
  #running: Promise<void> | undefined;
  #failure: string | undefined;
  #isClosed = false;

  constructor(
    private readonly context: ServiceContext,
    private readonly database: Database,
    private readonly settings: CommitmentSettings,
    private readonly onCommit: (draft: Draft) => void,
  ) {}

  get isFailing(): boolean {
    return this.#failure !== undefined;
  }

  /** Resolves once the commit is on disk. After UNAVAILABLE it may or may not have happened. */
  run<T>(operation: Operation<T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      if (this.#isClosed) throw stoppingError();
      if (this.#queue.length >= MAX_QUEUED)
        throw new StatusError(
          'UNAVAILABLE',
          `${MAX_QUEUED} calls are waiting for the store; try again`,
        );
      this.#queue.push({ operation, resolve, reject });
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
      await this.#commit(this.#queue.splice(0, MAX_OPERATIONS_PER_COMMIT));
    } while (this.#queue.length > 0);
    this.#running = undefined;
  }

  async #commit(jobs: Job[]): Promise<void> {
    const { clock, log } = this.context;
    const answers: (() => void)[] = [];
    let draft: Draft;
    try {
      draft = await this.database.transaction(async (transaction) => {
        const begun = new Draft(
          transaction,
          await lockHead(transaction),
          clock.now(),
          this.settings,
        );
        for (const job of jobs) answers.push(await attempt(job, begun));
        await begun.save();
        return begun;
      });
    } catch (error) {
      const cause = messageOf(error);
      // Only these fields, since a driver's error can quote the row that it failed on.
      if (cause !== this.#failure)
        log.error({ cause, stack: (error as Error).stack }, "the commitments' store failed");
      this.#failure = cause;
      for (const job of jobs) job.reject(storeError(error));
      return;
    }
    if (this.#failure) log.info("the commitments' store works again");
    this.#failure = undefined;
    this.onCommit(draft);
    for (const answer of answers) answer();
  }
}

async function attempt(job: Job, draft: Draft): Promise<() => void> {
  let answer: () => void;
  try {
    const result = await job.operation(draft);
    answer = () => job.resolve(result);
  } catch (error) {
    if (!(error instanceof StatusError)) throw error;
    answer = () => job.reject(error);
  }
  await draft.followUp();
  return answer;
}

export function storeError(cause: unknown): StatusError {
  return new StatusError('UNAVAILABLE', `the store failed, so try again: ${messageOf(cause)}`, {
    cause,
  });
}

export function stoppingError(): StatusError {
  return new StatusError(
    'UNAVAILABLE',
    'this commitment replica is starting or stopping; try again',
  );
}

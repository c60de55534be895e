import { setImmediate as afterPendingInput } from 'node:timers/promises';
import { messageOf, StatusError } from '@entente/contracts';
import type { ServiceContext } from '@entente/runtime';
import type { Database, Transaction } from '@entente/store';
import { Routes } from '../rules/routes.js';
import type { TransportSettings } from '../settings.js';
import { lockHead, type Head } from '../sql/head.js';
import { readRoutesAfter } from '../sql/routes.js';
import { Change, type Remembered } from './change.js';

/**
 * It may refuse by throwing a `StatusError`, and must then have left nothing half done: the others
 * in its transaction go on.
 */
export type Operation<T> = (change: Change) => T | Promise<T>;

interface Job {
  operation: Operation<unknown>;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

const MAX_QUEUED = 50_000;
/** Other replicas wait for the lock meanwhile. */
const MAX_OPERATIONS_PER_COMMIT = 200;
const MAX_REMEMBERED = 50_000;

/** Runs operations in order. Those that arrive together share a commit, with no timer. */
export class Committer {
  readonly #context: ServiceContext;
  readonly #database: Database;
  readonly #settings: TransportSettings;
  readonly #listeners: ((change: Change, seconds: number) => void)[] = [];
  readonly #queue: Job[] = [];
  #running: Promise<void> | undefined;
  #routes = new Routes();
  #remembered: Remembered = { inboxes: new Map(), sequences: new Map() };
  #rememberedRevision = -1;
  #failure: string | undefined;
  #isClosed = false;

  constructor(context: ServiceContext, database: Database, settings: TransportSettings) {
    this.#context = context;
    this.#database = database;
    this.#settings = settings;
  }

  get isFailing(): boolean {
    return this.#failure !== undefined;
  }

  /** The listener is called once a commit is on disk, ahead of the operations' callers. */
  onCommit(listener: (change: Change, seconds: number) => void): void {
    this.#listeners.push(listener);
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
    const startedMs = performance.now();
    const answers: (() => void)[] = [];
    let change: Change | undefined;
    try {
      await this.#database.transaction(async (transaction) => {
        change = await this.#begin(transaction);
        for (const job of jobs) answers.push(await attempt(job, change));
        await change.save();
      });
    } catch (error) {
      return this.#fail(jobs, error, change);
    }
    this.#remember(change!);
    if (this.#failure && (change!.hasWritten || this.#database.kind === 'postgres')) {
      this.#failure = undefined;
      this.#context.log.info('the store works again');
    }
    for (const listener of this.#listeners)
      listener(change!, (performance.now() - startedMs) / 1000);
    for (const answer of answers) answer();
  }

  async #begin(transaction: Transaction): Promise<Change> {
    const head = await lockHead(transaction);
    const { inboxes, sequences } = this.#remembered;
    if (
      head.revision !== this.#rememberedRevision ||
      inboxes.size + sequences.size > MAX_REMEMBERED
    ) {
      this.#remembered = { inboxes: new Map(), sequences: new Map() };
    }
    await this.#refreshRoutes(transaction, head);
    return new Change(
      transaction,
      head,
      this.#routes,
      this.#settings,
      this.#remembered,
      this.#context.clock.now(),
    );
  }

  async #refreshRoutes(
    transaction: Transaction,
    { routesRevision, routesFloor }: Head,
  ): Promise<void> {
    if (this.#routes.revision === routesRevision) return;
    // A revision goes back only if the database was restored, or failed over to a lagging standby.
    if (this.#routes.revision < routesFloor || this.#routes.revision > routesRevision)
      this.#routes = new Routes();
    for (const [key, route] of await readRoutesAfter(transaction, this.#routes.revision))
      this.#routes.set(key, route);
    this.#routes.revision = routesRevision;
  }

  #remember({ head, mailboxes }: Change): void {
    this.#routes.revision = head.routesRevision;
    this.#rememberedRevision = head.revision;
    for (const [id, { state }] of mailboxes.changes) {
      if (state) this.#remembered.inboxes.set(id, state);
      else this.#remembered.inboxes.delete(id);
    }
  }

  #fail(jobs: Job[], error: unknown, change: Change | undefined): void {
    this.#rememberedRevision = -1;
    if (change?.hasChangedRoutes) this.#routes = new Routes();
    const cause = messageOf(error);
    // Only these fields, since a driver's error can quote the row that it failed on.
    if (cause !== this.#failure)
      this.#context.log.error({ cause, stack: (error as Error).stack }, 'the store failed');
    this.#failure = cause;
    const failure = storeError(error);
    for (const job of jobs) job.reject(failure);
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
  return new StatusError('UNAVAILABLE', 'the transport is stopping; try again');
}

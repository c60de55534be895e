// The commit loop of a log's owner. Operations run one at a time on the state in memory, and those
// that arrive together share a commit, with no timer. A commit is sent in one round trip, the next is
// worked out while it is under way, and nobody hears of either before it is on disk. After any failure
// the memory may be ahead of the store, so the committer is finished, and the log is opened anew.
import { setImmediate as afterPendingInput } from 'node:timers/promises';
import { StatusError, storeError } from '@entente/contracts';
import { skippedMs, type Clock, type QueuedOperation, type SpaceContext } from '@entente/runtime';
import type { OpenTransaction, Session } from '@entente/store';
import type { TransportSettings } from '../settings.js';
import { Commit, type LogMemory } from './commit.js';
import { KnownRows } from './known-rows.js';
import type { RouteTable } from './route.js';
import { advanceHead, checkToken, explainRefusal, type Head } from './sql/head.js';

const MAX_QUEUED = 50_000;
const MAX_OPERATIONS_PER_COMMIT = 200;
/** With a second on its way, the store is never idle. More would only make commits smaller. */
const MAX_UNDER_WAY = 2;
const MAX_REMEMBERED = 50_000;
/** Time stands still until a clock that is behind by less has caught up. */
const MAX_CLOCK_LAG_MS = 5000;

export interface CommitterOptions<Table extends RouteTable> {
  session: Session;
  /** That of this owner's claim. */
  token: string;
  head: Head;
  routes: Table;
  settings: TransportSettings;
  space: SpaceContext | undefined;
  clock: Clock;
  /** When this replica started. */
  startedMs: number;
  /** What a commit does first, if it finds that the clock was far ahead. */
  afterClockWentBack(commit: Commit<Table>, byMs: number): Promise<void>;
  onFailure(failure: StatusError): void;
}

interface Job<Table extends RouteTable> {
  operation: QueuedOperation<Commit<Table>, unknown>;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

export class Committer<Table extends RouteTable = RouteTable> {
  /** The last that is on disk. */
  revision: number;
  readonly rows = new KnownRows();
  readonly #options: CommitterOptions<Table>;
  readonly #memory: LogMemory<Table>;
  readonly #lastSteps: ((commit: Commit<Table>) => Promise<void>)[] = [];
  readonly #listeners: ((commit: Commit<Table>, seconds: number) => void)[] = [];
  readonly #queue: Job<Table>[] = [];
  readonly #underWay: Promise<void>[] = [];
  #sentRevision: number;
  #running: Promise<void> | undefined;
  #failure: StatusError | undefined;
  #isClosed = false;

  constructor(options: CommitterOptions<Table>) {
    const { head, routes, space } = (this.#options = options);
    this.#memory = {
      head,
      routes,
      space,
      inboxes: new Map(),
      sequences: new Map(),
      rows: this.rows,
    };
    this.revision = this.#sentRevision = head.revision;
  }

  /** The step runs in every commit, after its operations, and may add to it. */
  beforeSave(step: (commit: Commit<Table>) => Promise<void>): void {
    this.#lastSteps.push(step);
  }

  /**
   * The listener is called once a commit is on disk, ahead of the operations' callers. Those go on
   * before it hears of the next commit.
   */
  onCommit(listener: (commit: Commit<Table>, seconds: number) => void): void {
    this.#listeners.push(listener);
  }

  /** Resolves once the commit is on disk. After UNAVAILABLE it may or may not have happened. */
  run<T>(operation: QueuedOperation<Commit<Table>, T>): Promise<T> {
    if (this.#queue.length < MAX_QUEUED) return this.runPastLimit(operation);
    const problem = `${MAX_QUEUED} calls are waiting for the store; try again`;
    return Promise.reject(new StatusError('UNAVAILABLE', problem));
  }

  /** For what nobody would try again. It fails only with the whole log. */
  runPastLimit<T>(operation: QueuedOperation<Commit<Table>, T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      if (this.#failure ?? this.#isClosed) throw this.#failure ?? stoppingError();
      this.#queue.push({ operation, resolve, reject });
      this.#running ??= this.#drain();
    });
  }

  /** Finishes what is queued, and takes no more. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#running;
    await this.#underWay.at(-1);
  }

  fail(cause: unknown): void {
    if (this.#failure) return;
    this.#failure = cause instanceof StatusError ? cause : storeError(explainRefusal(cause));
    this.#options.session.close();
    this.#options.onFailure(this.#failure);
    for (const job of this.#queue.splice(0)) job.reject(this.#failure);
  }

  async #drain(): Promise<void> {
    while (this.#queue.length > 0) {
      await (this.#underWay.length < MAX_UNDER_WAY ? afterPendingInput() : this.#underWay[0]);
      const jobs = this.#queue.splice(0, MAX_OPERATIONS_PER_COMMIT);
      try {
        if (jobs.length > 0) await this.#workOut(jobs);
      } catch (error) {
        this.fail(error);
        for (const job of jobs) job.reject(this.#failure);
      }
    }
    this.#running = undefined;
  }

  /** Returns once the commit has been sent. */
  async #workOut(jobs: Job<Table>[]): Promise<void> {
    const { session, token, head } = this.#options;
    const startedMs = performance.now();
    const transaction = session.begin(() =>
      advanceHead(head, token, this.#sentRevision, (this.#sentRevision = head.revision)),
    );
    const commit = await this.#begin(transaction);
    const answers: (() => void)[] = [];
    for (const job of jobs) answers.push(await attempt(job, commit));
    for (const step of this.#lastSteps) await step(commit);
    await commit.save();
    const { revision } = head;
    // A mere read writes nothing, but it is true only if no other owner has written meanwhile.
    const stored = commit.hasWritten ? transaction.commit() : checkToken(session, token);
    const outcome = Promise.all([stored, this.#underWay.at(-1)]).then(() => {
      if (this.#failure) throw this.#failure;
      this.revision = revision;
      for (const listener of this.#listeners)
        listener(commit, (performance.now() - startedMs) / 1000);
      for (const answer of answers) answer();
    });
    this.#underWay.push(this.#follow(outcome, jobs));
  }

  async #follow(outcome: Promise<void>, jobs: Job<Table>[]): Promise<void> {
    try {
      await outcome;
    } catch (error) {
      this.fail(error);
      for (const job of jobs) job.reject(this.#failure);
    }
    await afterPendingInput();
    void this.#underWay.shift();
  }

  async #begin(transaction: OpenTransaction): Promise<Commit<Table>> {
    const { head, clock, settings, startedMs } = this.#options;
    const { inboxes, sequences } = this.#memory;
    // What is read again is read behind the commits that are under way, so nothing is lost by this.
    if (inboxes.size > MAX_REMEMBERED) inboxes.clear();
    if (sequences.size > MAX_REMEMBERED) sequences.clear();
    const clockMs = clock.now();
    const aheadMs = head.timeMs - clockMs;
    if (aheadMs > MAX_CLOCK_LAG_MS) head.timeMs = clockMs;
    const commit = new Commit(
      transaction,
      this.#memory,
      settings,
      clockMs,
      startedMs,
      skippedMs(clock),
    );
    if (aheadMs > MAX_CLOCK_LAG_MS) await this.#options.afterClockWentBack(commit, aheadMs);
    return commit;
  }
}

async function attempt<Table extends RouteTable>(
  job: Job<Table>,
  commit: Commit<Table>,
): Promise<() => void> {
  try {
    const result = await job.operation(commit);
    return () => job.resolve(result);
  } catch (error) {
    if (!(error instanceof StatusError)) throw error;
    return () => job.reject(error);
  }
}

export function stoppingError(): StatusError {
  return new StatusError('UNAVAILABLE', 'the transport is stopping; try again');
}

import { StatusError } from '@entente/contracts';
import { CommitQueue, type QueuedOperation, type ServiceContext } from '@entente/runtime';
import { Continuity, skipAhead, type Database, type Transaction } from '@entente/store';
import type { TransportSettings } from '../settings.js';
import { Commit, type Remembered } from './commit.js';
import { FreshRows } from './fresh-rows.js';
import { oldestPosition } from './inbox-state.js';
import type { RouteTable } from './route.js';
import { lockHead, type Head } from './sql/head.js';
import { readRoutesAfter } from './sql/routes.js';

/** What a commit does first, when it finds that the past was not as it seemed. */
export interface Recovery<Table extends RouteTable> {
  afterStoreWentBack(commit: Commit<Table>): Promise<void>;
  afterClockWentBack(commit: Commit<Table>, byMs: number): Promise<void>;
}

const MAX_REMEMBERED = 50_000;
/** Time stands still until a clock that is behind by less has caught up. */
const MAX_CLOCK_LAG_MS = 5000;

/** Runs operations under the head's lock, and remembers routes and inboxes between commits. */
export class Committer<Table extends RouteTable = RouteTable> {
  readonly #context: ServiceContext;
  readonly #settings: TransportSettings;
  readonly #listeners: ((commit: Commit<Table>, seconds: number) => void)[] = [];
  readonly #queue: CommitQueue<Commit<Table>>;
  readonly #continuity: Continuity;
  readonly #recovery: Recovery<Table>;
  readonly #startedMs: number;
  readonly #emptyRoutes: () => Table;
  #routes: Table;
  #remembered: Remembered = nothingRemembered();
  #rememberedRevision = -1;

  constructor(
    context: ServiceContext,
    database: Database,
    settings: TransportSettings,
    recovery: Recovery<Table>,
    emptyRoutes: () => Table,
  ) {
    this.#emptyRoutes = emptyRoutes;
    this.#routes = emptyRoutes();
    this.#continuity = new Continuity(database);
    this.#recovery = recovery;
    this.#startedMs = context.clock.now();
    this.#context = context;
    this.#settings = settings;
    this.#queue = new CommitQueue<Commit<Table>>(database, context.log, {
      storeName: 'the store',
      maxQueued: 50_000,
      maxOperationsPerCommit: 200,
      stoppingError,
      begin: (transaction) => this.#begin(transaction),
      save: (commit) => commit.save(),
      committed: (commit, seconds) => {
        this.#remember(commit);
        for (const listener of this.#listeners) listener(commit, seconds);
      },
      failed: (commit) => {
        this.#rememberedRevision = -1;
        if (commit?.hasChangedRoutes) this.#routes = this.#emptyRoutes();
      },
      showsRecovery: (commit) => commit.hasWritten || database.kind === 'postgres',
    });
  }

  get isFailing(): boolean {
    return this.#queue.isFailing;
  }

  /** The listener is called once a commit is on disk, ahead of the operations' callers. */
  onCommit(listener: (commit: Commit<Table>, seconds: number) => void): void {
    this.#listeners.push(listener);
  }

  /** Resolves once the commit is on disk. After UNAVAILABLE it may or may not have happened. */
  run<T>(operation: QueuedOperation<Commit<Table>, T>): Promise<T> {
    return this.#queue.run(operation);
  }

  /** Finishes what is queued, and takes no more. */
  close(): Promise<void> {
    return this.#queue.close();
  }

  async #begin(transaction: Transaction): Promise<Commit<Table>> {
    const head = await lockHead(transaction);
    const clockMs = this.#context.clock.now();
    const wentBack = await this.#continuity.wentBack(transaction, head.revision);
    if (wentBack) {
      head.nextId = head.epoch = skipAhead(head.nextId, clockMs);
      // Every replica's routes are then too old to be brought up to date, and are loaded anew.
      head.revision = head.routesRevision = head.routesFloor = skipAhead(head.revision, clockMs);
    }
    const aheadMs = head.timeMs - clockMs;
    if (aheadMs > MAX_CLOCK_LAG_MS) head.timeMs = clockMs;
    const { inboxes, sequences } = this.#remembered;
    if (
      head.revision !== this.#rememberedRevision ||
      inboxes.size + sequences.size > MAX_REMEMBERED
    ) {
      this.#remembered = nothingRemembered();
    }
    await this.#refreshRoutes(transaction, head);
    const commit = new Commit(
      transaction,
      head,
      this.#routes,
      this.#settings,
      this.#remembered,
      clockMs,
      this.#startedMs,
    );
    if (wentBack) await this.#recovery.afterStoreWentBack(commit);
    if (aheadMs > MAX_CLOCK_LAG_MS) await this.#recovery.afterClockWentBack(commit, aheadMs);
    return commit;
  }

  async #refreshRoutes(
    transaction: Transaction,
    { routesRevision, routesFloor }: Head,
  ): Promise<void> {
    if (this.#routes.revision === routesRevision) return;
    // It is ahead if it was loaded by a commit that skipped ahead, and failed.
    if (this.#routes.revision < routesFloor || this.#routes.revision > routesRevision)
      this.#routes = this.#emptyRoutes();
    for (const [key, route] of await readRoutesAfter(transaction, this.#routes.revision))
      this.#routes.set(key, route);
    this.#routes.revision = routesRevision;
  }

  #remember({ head, mailboxes }: Commit<Table>): void {
    this.#routes.revision = head.routesRevision;
    this.#rememberedRevision = head.revision;
    this.#continuity.saw(head.revision);
    const { freshRows } = this.#remembered;
    for (const [id, { state, rows }] of mailboxes.changes) {
      if (freshRows.has(id) || this.#routes.isTransit(id))
        freshRows.update(id, state ? rows : [], state ? oldestPosition(state) : Infinity);
      if (state) this.#remembered.inboxes.set(id, state);
      else this.#remembered.inboxes.delete(id);
    }
  }
}

function nothingRemembered(): Remembered {
  return { inboxes: new Map(), sequences: new Map(), freshRows: new FreshRows() };
}

export function stoppingError(): StatusError {
  return new StatusError('UNAVAILABLE', 'the transport is stopping; try again');
}

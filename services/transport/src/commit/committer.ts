import { StatusError } from '@entente/contracts';
import { CommitQueue, type QueuedOperation, type ServiceContext } from '@entente/runtime';
import { Continuity, skipAhead, type Database, type Transaction } from '@entente/store';
import { oldestPosition } from '../rules/inbox-state.js';
import { Routes } from '../rules/routes.js';
import type { TransportSettings } from '../settings.js';
import { lockHead, type Head } from '../sql/head.js';
import { readRoutesAfter } from '../sql/routes.js';
import { Change, type Remembered } from './change.js';
import { FreshRows } from './fresh-rows.js';

export type Operation<T> = QueuedOperation<Change, T>;

/** What a commit does first, when it finds that the past was not as it seemed. */
export interface Recovery {
  afterStoreWentBack(change: Change): Promise<void>;
  afterClockWentBack(change: Change, byMs: number): Promise<void>;
}

const MAX_REMEMBERED = 50_000;
/** Time stands still until a clock that is behind by less has caught up. */
const MAX_CLOCK_LAG_MS = 5000;

/** Runs operations under the head's lock, and remembers routes and inboxes between commits. */
export class Committer {
  readonly #context: ServiceContext;
  readonly #settings: TransportSettings;
  readonly #listeners: ((change: Change, seconds: number) => void)[] = [];
  readonly #queue: CommitQueue<Change>;
  readonly #continuity: Continuity;
  readonly #recovery: Recovery;
  readonly #startedMs: number;
  #routes = new Routes();
  #remembered: Remembered = nothingRemembered();
  #rememberedRevision = -1;

  constructor(
    context: ServiceContext,
    database: Database,
    settings: TransportSettings,
    recovery: Recovery,
  ) {
    this.#continuity = new Continuity(database);
    this.#recovery = recovery;
    this.#startedMs = context.clock.now();
    this.#context = context;
    this.#settings = settings;
    this.#queue = new CommitQueue<Change>(database, context.log, {
      storeName: 'the store',
      maxQueued: 50_000,
      maxOperationsPerCommit: 200,
      stoppingError,
      begin: (transaction) => this.#begin(transaction),
      save: (change) => change.save(),
      committed: (change, seconds) => {
        this.#remember(change);
        for (const listener of this.#listeners) listener(change, seconds);
      },
      failed: (change) => {
        this.#rememberedRevision = -1;
        if (change?.hasChangedRoutes) this.#routes = new Routes();
      },
      showsRecovery: (change) => change.hasWritten || database.kind === 'postgres',
    });
  }

  get isFailing(): boolean {
    return this.#queue.isFailing;
  }

  /** The listener is called once a commit is on disk, ahead of the operations' callers. */
  onCommit(listener: (change: Change, seconds: number) => void): void {
    this.#listeners.push(listener);
  }

  /** Resolves once the commit is on disk. After UNAVAILABLE it may or may not have happened. */
  run<T>(operation: Operation<T>): Promise<T> {
    return this.#queue.run(operation);
  }

  /** Finishes what is queued, and takes no more. */
  close(): Promise<void> {
    return this.#queue.close();
  }

  async #begin(transaction: Transaction): Promise<Change> {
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
    const change = new Change(
      transaction,
      head,
      this.#routes,
      this.#settings,
      this.#remembered,
      clockMs,
      this.#startedMs,
    );
    if (wentBack) await this.#recovery.afterStoreWentBack(change);
    if (aheadMs > MAX_CLOCK_LAG_MS) await this.#recovery.afterClockWentBack(change, aheadMs);
    return change;
  }

  async #refreshRoutes(
    transaction: Transaction,
    { routesRevision, routesFloor }: Head,
  ): Promise<void> {
    if (this.#routes.revision === routesRevision) return;
    // It is ahead if it was loaded by a commit that skipped ahead, and failed.
    if (this.#routes.revision < routesFloor || this.#routes.revision > routesRevision)
      this.#routes = new Routes();
    for (const [key, route] of await readRoutesAfter(transaction, this.#routes.revision))
      this.#routes.set(key, route);
    this.#routes.revision = routesRevision;
  }

  #remember({ head, mailboxes }: Change): void {
    this.#routes.revision = head.routesRevision;
    this.#rememberedRevision = head.revision;
    this.#continuity.saw(head.revision);
    const { freshRows } = this.#remembered;
    for (const [id, { state, rows }] of mailboxes.changes) {
      if (freshRows.has(id) || this.#routes.inboxesById.get(id)?.isScreen)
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

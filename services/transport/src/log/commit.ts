import type { SpaceContext } from '@entente/runtime';
import type { OpenTransaction } from '@entente/store';
import type { TransportSettings } from '../settings.js';
import { DeadLetters } from './dead-letters.js';
import type { InboxState } from './inbox-state.js';
import { Mailboxes, type MailMemory } from './mailboxes.js';
import { routeKey, type Route, type RouteTable } from './route.js';
import { type Head } from './sql/head.js';
import { saveRoutes } from './sql/routes.js';
import { Timers } from './timers.js';

/** So that they never leave a space without room for mail. */
const DEAD_SHARE_OF_QUOTA = 1 / 4;

/** What the owner has in memory. It is as the last commit that was sent leaves it. */
export interface LogMemory<Table extends RouteTable = RouteTable> extends MailMemory {
  head: Head;
  routes: Table;
  /** By producer: its last sequence number. */
  sequences: Map<string, number>;
  space: SpaceContext | undefined;
}

/**
 * One transaction, shared by every operation that was waiting when it began. It is one round trip if
 * they only defer their writes. Each query adds one, which all of the log's mail waits for.
 */
export class Commit<Table extends RouteTable = RouteTable> {
  readonly head: Head;
  readonly routes: Table;
  /** The same for the whole transaction, and no less than the head's. */
  readonly nowMs: number;
  /** What leases and holds go by. It differs only once a test has moved the clock. */
  readonly realMs: number;
  readonly mailboxes: Mailboxes;
  readonly deadLetters: DeadLetters;
  readonly timers: Timers;
  readonly sequences: Map<string, number>;
  /** Absent in `default`, which has no quotas. */
  readonly space: SpaceContext | undefined;
  readonly #changedRoutes = new Map<string, Route | undefined>();
  #mustSaveHead = false;
  #isSaved = false;

  constructor(
    readonly transaction: OpenTransaction,
    memory: LogMemory<Table>,
    readonly settings: TransportSettings,
    clockMs: number,
    /** When this replica started. */
    readonly startedMs: number,
    readonly skippedMs: number,
  ) {
    this.head = memory.head;
    this.routes = memory.routes;
    this.nowMs = Math.max(clockMs, this.head.timeMs);
    this.realMs = this.nowMs - skippedMs;
    this.mailboxes = new Mailboxes(transaction, memory, () => this.nextId());
    this.deadLetters = new DeadLetters(transaction, this.head);
    this.timers = new Timers(transaction, this.head, this.mailboxes);
    this.sequences = memory.sequences;
    this.space = memory.space;
  }

  get hasWritten(): boolean {
    return this.#isSaved;
  }

  get maxDeadLetterBytes(): number {
    const quota = this.space?.quotas.storedBytes ?? Infinity;
    return Math.min(this.settings.maxDeadLetterSize, quota * DEAD_SHARE_OF_QUOTA);
  }

  /** Messages, agents, inboxes, readers and dead letters share one series. */
  nextId(): number {
    this.touch();
    return this.head.nextId++;
  }

  /** Has the head stored, with the time. */
  touch(): void {
    this.#mustSaveHead = true;
  }

  setRoute(route: Route): void {
    this.#putRoute(routeKey(route), route);
  }

  deleteRoute(route: Route): void {
    this.#putRoute(routeKey(route), undefined);
  }

  /** Writes nothing if nothing changed, so that a mere read costs no sync. */
  async save(): Promise<void> {
    const { head, transaction } = this;
    this.timers.write();
    const isChanged = this.mailboxes.changes.size > 0 || this.deadLetters.isChanged;
    if (!this.#mustSaveHead && !isChanged && !transaction.hasBegun) return;
    this.#noteAgentsThatCameOrWent();
    head.revision++;
    head.timeMs = this.nowMs;
    head.agedMs ||= this.nowMs;
    saveRoutes(transaction, this.#changedRoutes);
    // Ahead of the mail, whose shared bodies a dead letter may be about to use.
    if (this.deadLetters.isChanged) await this.deadLetters.save(this.maxDeadLetterBytes);
    await this.mailboxes.save(head.revision);
    this.#isSaved = true;
  }

  /** Those who watch the routes hear of it so. */
  #noteAgentsThatCameOrWent(): void {
    const isRead = (state: InboxState | undefined): boolean =>
      state?.readers.some(({ replica }) => replica !== '') ?? false;
    for (const [id, { state, before }] of this.mailboxes.changes) {
      const agent = isRead(state) !== isRead(before) && this.routes.agentsById.get(id);
      if (agent) this.routes.set(routeKey(agent), agent);
    }
  }

  #putRoute(key: string, route: Route | undefined): void {
    this.touch();
    this.#changedRoutes.set(key, route);
    this.routes.set(key, route);
  }
}

import type { Transaction } from '@entente/store';
import type { TransportSettings } from '../settings.js';
import { DeadLetters } from './dead-letters.js';
import type { FreshRows } from './fresh-rows.js';
import type { InboxState } from './inbox-state.js';
import { Mailboxes } from './mailboxes.js';
import { routeKey, type Route, type RouteTable } from './route.js';
import { saveHead, type Head } from './sql/head.js';
import { saveRoutes } from './sql/routes.js';

/** What a replica knows from its own last commit. It holds until another replica commits. */
export interface Remembered {
  inboxes: Map<number, InboxState>;
  /** By producer: its last sequence number. */
  sequences: Map<string, number>;
  freshRows: FreshRows;
}

/** One transaction, shared by every operation that was waiting when it began. */
export class Commit<Table extends RouteTable = RouteTable> {
  /** The same for the whole transaction, and no less than the head's. */
  readonly nowMs: number;
  readonly mailboxes: Mailboxes;
  readonly deadLetters: DeadLetters;
  readonly sequences: Map<string, number>;
  readonly #changedRoutes = new Map<string, Route | undefined>();
  #mustSaveHead = false;
  #isSaved = false;

  constructor(
    readonly transaction: Transaction,
    readonly head: Head,
    readonly routes: Table,
    readonly settings: TransportSettings,
    remembered: Remembered,
    clockMs: number,
    /** When this replica started. */
    readonly startedMs: number,
  ) {
    this.nowMs = Math.max(clockMs, head.timeMs);
    this.mailboxes = new Mailboxes(transaction, remembered, () => this.nextId());
    this.deadLetters = new DeadLetters(transaction, head);
    this.sequences = remembered.sequences;
  }

  get hasChangedRoutes(): boolean {
    return this.#changedRoutes.size > 0;
  }

  get hasWritten(): boolean {
    return this.#isSaved;
  }

  /** Messages, agents, inboxes, readers and dead letters share one series. */
  nextId(): number {
    this.touch();
    return this.head.nextId++;
  }

  /** Stores the time and tells other replicas that what they remember is stale. */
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
    if (!this.#mustSaveHead && this.mailboxes.changes.size === 0 && !this.deadLetters.isChanged)
      return;
    this.#rewriteAgentsThatCameOrWent();
    head.revision++;
    head.timeMs = this.nowMs;
    head.agedMs ||= this.nowMs;
    if (this.hasChangedRoutes) {
      await saveRoutes(transaction, head.revision, this.#changedRoutes);
      head.routesRevision = head.revision;
    }
    await this.mailboxes.save(head.revision);
    if (this.deadLetters.isChanged) await this.deadLetters.save(this.settings.maxDeadLetterSize);
    await saveHead(transaction, head);
    this.#isSaved = true;
  }

  /** Routes are what every replica follows, so this is how all of them learn of it. */
  #rewriteAgentsThatCameOrWent(): void {
    const isRead = (state: InboxState | undefined): boolean =>
      state?.readers.some(({ replica }) => replica !== '') ?? false;
    for (const [id, { state, before }] of this.mailboxes.changes) {
      const agent = isRead(state) !== isRead(before) && this.routes.agentsById.get(id);
      if (agent) this.setRoute(agent);
    }
  }

  #putRoute(key: string, route: Route | undefined): void {
    this.touch();
    this.#changedRoutes.set(key, route);
    this.routes.set(key, route);
  }
}

import type { Transaction } from '@entente/store';
import type { Mailboxes } from './mailboxes.js';
import type { Head } from './sql/head.js';
import { deleteTimers, saveTimers, type FoundTimer, type Timer } from './sql/timers.js';

/** The timers as one transaction changes them. Their agents' main inboxes must be loaded. */
export class Timers {
  /** The earliest time at which something that this commit has put off falls due. */
  wakeAtMs = Infinity;
  readonly #changed = new Map<number, Timer | undefined>();

  constructor(
    private readonly transaction: Transaction,
    private readonly head: Head,
    private readonly mailboxes: Mailboxes,
  ) {}

  get isChanged(): boolean {
    return this.#changed.size > 0;
  }

  add(timer: Timer): void {
    this.#count(timer, 1);
    this.rearm(timer);
  }

  rearm(timer: Timer): void {
    this.#changed.set(timer.id, timer);
    this.wakeAt(timer.dueMs);
  }

  remove(timer: FoundTimer): void {
    this.#count(timer, -1);
    this.#changed.set(timer.id, undefined);
  }

  wakeAt(dueMs: number): void {
    this.wakeAtMs = Math.min(this.wakeAtMs, dueMs);
  }

  /** Gives the transaction, for a query that must see the changes so far. */
  write(): Transaction {
    if (!this.isChanged) return this.transaction;
    const changes = [...this.#changed];
    this.#changed.clear();
    deleteTimers(
      this.transaction,
      changes.flatMap(([id, timer]) => (timer ? [] : id)),
    );
    saveTimers(
      this.transaction,
      changes.flatMap(([, timer]) => timer ?? []),
    );
    return this.transaction;
  }

  #count({ agentId, key, bytes }: FoundTimer, change: 1 | -1): void {
    this.head.timerBytes += change * bytes;
    if (!this.mailboxes.get(agentId)) return;
    const state = this.mailboxes.edit(agentId);
    const timers = { delayed: 0, schedules: 0, bytes: 0, ...state.timers };
    timers[key === null ? 'delayed' : 'schedules'] += change;
    timers.bytes += change * bytes;
    state.timers = timers.bytes > 0 ? timers : undefined;
  }
}

/** As many as one commit or one response takes. The first always fits. */
export function withinBytes(found: readonly FoundTimer[], maxBytes: number): FoundTimer[] {
  let total = 0;
  return found.filter(({ bytes }, index) => (total += bytes) <= maxBytes || index === 0);
}

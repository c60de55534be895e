// Waits for the earliest timer or retry. That one time is all that it keeps in memory.
import { messageOf, onAbort, pause, Wakeup } from '@entente/contracts';
import { afterStepsBack, onAdvance, skippedMs, type Clock, type Logger } from '@entente/runtime';
import type { Database } from '@entente/store';
import { releaseRetries } from '../delivery/retries.js';
import type { Committer } from '../log/committer.js';
import { findRetryingInboxes } from '../log/sql/inboxes.js';
import { findEarliest } from '../log/sql/timers.js';
import { withinBytes } from '../log/timers.js';
import type { Routes } from '../routing/routes.js';
import type { Capacity } from '../sending/capacity.js';
import { fireTimers } from './fire.js';

/** A timer does not notice a clock that is set, or a machine that sleeps. */
const LOOK_AT_CLOCK_MS = 1000;
/** Timers that are close together share a commit, which leaves room for other mail. */
const GATHER_MS = 15;
const TIMERS_AT_ONCE = 500;
const TIMERS_AT_ONCE_BYTES = 1024 * 1024;
const INBOXES_AT_ONCE = 20;

interface AlarmDeps {
  committer: Committer<Routes>;
  database: Database;
  capacity: Capacity;
  clock: Clock;
  log: Logger;
  stopping: AbortSignal;
}

export class Alarm {
  readonly #wakeup = new Wakeup();
  #dueMs = 0;
  /** As of the last time that nothing was due. Ticks in the time that a test skips are not missed. */
  #skippedMs: number;
  #firing = Promise.resolve();

  constructor(private readonly deps: AlarmDeps) {
    this.#skippedMs = skippedMs(deps.clock);
  }

  /** Resolves once the log has ended. */
  async run(): Promise<void> {
    const { committer, clock, stopping } = this.deps;
    committer.onCommit(({ timers }) => this.#expect(timers.wakeAtMs));
    onAbort(stopping, this.#wakeup.notify);
    onAbort(stopping, onAdvance(clock, this.#fireInTurn));
    // Any commit mends the times.
    const noticeStepsBack = afterStepsBack(clock, () => committer.runPastLimit(() => {}));
    while (!stopping.aborted) {
      await noticeStepsBack().catch(this.#fail);
      if (this.#dueMs <= clock.now()) await this.#fireInTurn();
      await pause(GATHER_MS, stopping);
      const waitMs = Math.min(this.#dueMs - clock.now(), LOOK_AT_CLOCK_MS);
      if (waitMs <= 0) continue;
      const cancel = clock.after(waitMs, this.#wakeup.notify);
      await this.#wakeup.wait();
      cancel();
    }
  }

  #expect(dueMs: number): void {
    if (dueMs >= this.#dueMs) return;
    this.#dueMs = dueMs;
    this.#wakeup.notify();
  }

  readonly #fireInTurn = (): Promise<void> => {
    const fire = async (): Promise<void> => {
      while (!this.deps.stopping.aborted && (await this.#fireSome()));
    };
    return (this.#firing = this.#firing.then(fire).catch(this.#fail));
  };

  readonly #fail = (error: unknown): void => {
    const { clock, log } = this.deps;
    log.debug({ cause: messageOf(error) }, 'could not fire the timers that are due');
    this.#dueMs = clock.now() + LOOK_AT_CLOCK_MS;
  };

  /** Says whether more may be due. */
  async #fireSome(): Promise<boolean> {
    const { committer, database, capacity, clock } = this.deps;
    this.#dueMs = Infinity;
    const [nowMs, skippedNowMs] = [clock.now(), skippedMs(clock)];
    const inboxes = await findRetryingInboxes(database, INBOXES_AT_ONCE);
    const earliest = await findEarliest(database, TIMERS_AT_ONCE);
    const isDue = ({ dueMs }: { dueMs: number }): boolean => dueMs <= nowMs;
    const retrying = inboxes.filter(isDue);
    const due = withinBytes(earliest.filter(isDue), TIMERS_AT_ONCE_BYTES);
    if (due.length === 0) this.#skippedMs = skippedNowMs;
    const nextMs = (earliest[due.length] ?? earliest[TIMERS_AT_ONCE - 1])?.dueMs ?? Infinity;
    this.#expect(Math.min(nextMs, inboxes[retrying.length]?.dueMs ?? Infinity));
    if (due.length + retrying.length === 0) return false;
    const [countAsStored, isLeft] = await committer.runPastLimit(async (commit) => {
      for (const { id } of retrying) await releaseRetries(commit, id);
      capacity.begin();
      const graceMs = commit.skippedMs - this.#skippedMs;
      const round = { horizonMs: Math.min(nowMs, nextMs), graceMs };
      const isLeft = await fireTimers(commit, due, capacity, round);
      return [capacity.end(), isLeft] as const;
    });
    countAsStored();
    const isBehind = isLeft || this.#dueMs <= nowMs || retrying.length === INBOXES_AT_ONCE;
    if (!isBehind) this.#skippedMs = skippedNowMs;
    return isBehind;
  }
}

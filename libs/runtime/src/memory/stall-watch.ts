import type { Clock } from '../time/clock.js';
import type { MemoryBudget } from './budget.js';

const CHECK_INTERVAL_MS = 1000;
/** Checks are counted, not time, so a pause of our own process is held against nobody. */
const MAX_IDLE_CHECKS = 5;

/** Cuts off peers that have stopped in mid-transfer, but only while memory is short. */
export class StallWatch {
  readonly #clock: Clock;
  readonly #budgets: MemoryBudget[];
  /** By the way to cut it off: how many checks each transfer has been idle for. */
  readonly #idleChecks = new Map<() => void, number>();
  #isChecking = false;

  constructor(clock: Clock, ...budgets: MemoryBudget[]) {
    this.#clock = clock;
    this.#budgets = budgets;
  }

  /** A transfer has begun, or moved on. */
  expectProgress(cutOff: () => void): void {
    this.#idleChecks.set(cutOff, 0);
    if (!this.#isChecking) this.#checkLater();
  }

  forget(cutOff: () => void): void {
    this.#idleChecks.delete(cutOff);
  }

  #checkLater(): void {
    this.#isChecking = this.#idleChecks.size > 0;
    if (!this.#isChecking) return;
    this.#clock.after(CHECK_INTERVAL_MS, () => {
      for (const [cutOff, checks] of [...this.#idleChecks]) {
        this.#idleChecks.set(cutOff, checks + 1);
        if (checks < MAX_IDLE_CHECKS || !this.#budgets.some(({ isShort }) => isShort)) continue;
        this.forget(cutOff);
        cutOff();
      }
      this.#checkLater();
    });
  }
}

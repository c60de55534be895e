import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Producer } from '@entente/client';
import { finishesWithin } from '@entente/contracts';

const SLICE_MS = 20;
const MAX_PAUSE_MS = 100;

/** Keeps handlers that compute from holding up their own replies, and timers and signals. */
export class TimeSlices {
  /** When work began in this turn of the event loop. */
  #beganMs: number | undefined;
  #pause: Promise<void> | undefined;

  constructor(private readonly producer: Producer) {}

  /** Call it before each piece of work. It gives what to wait for first, if a pause is due. */
  pauseIfDue(): Promise<void> | undefined {
    if (this.#pause) return this.#pause;
    const nowMs = performance.now();
    if (this.#beganMs === undefined) {
      this.#beganMs = nowMs;
      setImmediate(() => (this.#beganMs = undefined));
    }
    const workedMs = nowMs - this.#beganMs;
    return workedMs < SLICE_MS ? undefined : (this.#pause = this.#letRepliesLeave(workedMs));
  }

  /** That takes several turns. The wait is short against the work, in case the platform is slow. */
  async #letRepliesLeave(workedMs: number): Promise<void> {
    await finishesWithin(Math.min(workedMs / 4, MAX_PAUSE_MS), this.producer.flush());
    await nextTurn();
    this.#pause = undefined;
  }
}

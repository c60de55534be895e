import type { Logger } from '../log.js';
import { every, type Cancel, type Clock } from './clock.js';

/** Node fires a longer timer at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;
/** Clocks that differ by less count as agreeing, so that times do not jitter. */
const TOLERANCE_MS = 1000;
const WATCH_MS = 1000;
const LEAST_JUMP_MS = 5000;

/** The machine's clock or, on PostgreSQL, the database server's, on which all replicas then agree. */
export class SystemClock implements Clock {
  #offsetMs = 0;

  /** When it last heard the server: the machine's time, less the time elapsed. */
  #startMs: number | undefined;

  readonly now = (): number => {
    const machineMs = Date.now();
    // A commit is stamped before the server is heard again, so a jump of this machine must not count.
    if (this.#startMs !== undefined) {
      const jumpMs = Math.round(machineMs - performance.now() - this.#startMs);
      if (Math.abs(jumpMs) > TOLERANCE_MS) {
        this.#startMs += jumpMs;
        this.#offsetMs -= jumpMs;
      }
    }
    return machineMs + this.#offsetMs;
  };

  elapsed(): number {
    return Math.floor(performance.now());
  }

  after(delayMs: number, callback: () => void): Cancel {
    let timer: NodeJS.Timeout;
    const arm = (leftMs: number): void => {
      timer =
        leftMs > MAX_TIMER_MS
          ? setTimeout(arm, MAX_TIMER_MS, leftMs - MAX_TIMER_MS)
          : setTimeout(callback, leftMs);
    };
    arm(delayMs);
    return () => clearTimeout(timer);
  }

  /** @param serverMs What the server's clock said, at some moment of the last `roundTripMs`. */
  readonly follow = (serverMs: number, roundTripMs: number): void => {
    this.now();
    this.#startMs = Date.now() - performance.now();
    const leastMs = serverMs - Date.now();
    const fits = (offsetMs: number, slackMs: number): boolean =>
      offsetMs >= leastMs - slackMs && offsetMs <= leastMs + roundTripMs + slackMs;
    if (!fits(this.#offsetMs, TOLERANCE_MS))
      this.#offsetMs = fits(0, TOLERANCE_MS / 2) ? 0 : Math.round(leastMs + roundTripMs / 2);
  };

  /** Logs when the machine's clock is set, or differs from the database server's. */
  report(log: Logger): Cancel {
    let startMs = Date.now() - this.elapsed();
    let offsetMs = 0;
    return every(this, WATCH_MS, () => {
      const byMs = Math.round(Date.now() - this.elapsed() - startMs);
      startMs += byMs;
      if (Math.abs(byMs) > LEAST_JUMP_MS)
        log.warn({ byMs }, "this machine's clock has jumped, or the machine has slept");
      if (offsetMs !== this.#offsetMs && (offsetMs = this.#offsetMs) !== 0)
        log.warn(
          { aheadMs: -offsetMs },
          "this machine's clock differs from the database server's, which is used instead",
        );
    });
  }
}

export const systemClock = new SystemClock();

import { realClock, type Clock } from '@entente/runtime';
import type { Outage } from '../model/excuses.js';

/** Well above the time between two turns of a clerk that is idle. */
const PAUSE_MS = 2000;

/** Notices when the clerk could not work: as it, the store or the transport was down or stood still. */
export class Outages {
  #latest: Outage | undefined;
  #workedAtMs: number;
  #hasFailed = true;

  /** @param lastWriteMs Since when there may have been no clerk. */
  constructor(
    private readonly clock: Clock,
    lastWriteMs: number,
  ) {
    this.#workedAtMs = realClock(clock).now() - Math.max(0, clock.now() - lastWriteMs);
  }

  noteFailure(): void {
    this.#hasFailed = true;
  }

  noteOtherClerk(): void {
    this.#workedAtMs = realClock(this.clock).now();
  }

  /** Call it whenever the clerk is seen to work. Returns the latest outage. */
  look(): Outage | undefined {
    const [realMs, nowMs] = [realClock(this.clock).now(), this.clock.now()];
    const awayMs = realMs - this.#workedAtMs;
    const latest = this.#latest;
    if (this.#hasFailed || awayMs > PAUSE_MS) {
      const goesOn = latest && nowMs - awayMs - latest.endedMs < PAUSE_MS;
      this.#latest = { beganMs: goesOn ? latest.beganMs : nowMs - awayMs, endedMs: nowMs };
    } else if (latest && latest.endedMs > nowMs + PAUSE_MS) {
      // The clock has gone back.
      this.#latest = undefined;
    }
    this.#hasFailed = false;
    this.#workedAtMs = realMs;
    return this.#latest;
  }
}

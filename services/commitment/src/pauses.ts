import type { Clock } from '@entente/runtime';

/** Well above the time between two looks. */
const PAUSE_MS = 3000;

/** Notices that the process has stood still, as when its machine sleeps, or that its clock has leapt. */
export class Pauses {
  #lookedAtMs: number;
  #hasPaused = false;

  constructor(private readonly clock: Clock) {
    this.#lookedAtMs = clock.now();
  }

  /** Call it every second. */
  look(): void {
    const nowMs = this.clock.now();
    this.#hasPaused ||= nowMs - this.#lookedAtMs > PAUSE_MS;
    this.#lookedAtMs = nowMs;
  }

  /** Whether there has been one since the last call. */
  take(): boolean {
    this.look();
    const hasPaused = this.#hasPaused;
    this.#hasPaused = false;
    return hasPaused;
  }
}

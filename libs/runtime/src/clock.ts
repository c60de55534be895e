export type Cancel = () => void;

export interface Clock {
  /** Epoch milliseconds. */
  now(): number;
  after(delayMs: number, callback: () => void): Cancel;
}

/** Node fires a longer timer at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: Date.now,
  after(delayMs, callback) {
    let timer: NodeJS.Timeout;
    const arm = (leftMs: number): void => {
      timer =
        leftMs > MAX_TIMER_MS
          ? setTimeout(arm, MAX_TIMER_MS, leftMs - MAX_TIMER_MS)
          : setTimeout(callback, leftMs);
    };
    arm(delayMs);
    return () => clearTimeout(timer);
  },
};

/** Runs `work` again and again, with a pause after each run. It must not throw. */
export function every(clock: Clock, pauseMs: number, work: () => void | Promise<void>): Cancel {
  let isCancelled = false;
  const run = (): void => {
    void Promise.resolve(work()).then(() => {
      if (!isCancelled) cancel = clock.after(pauseMs, run);
    });
  };
  let cancel = clock.after(pauseMs, run);
  return () => {
    isCancelled = true;
    cancel();
  };
}

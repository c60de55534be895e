export type Cancel = () => void;

export interface Clock {
  /** Epoch milliseconds. */
  now(): number;
  /** Milliseconds from some start. Setting the clock does not change it. */
  elapsed(): number;
  after(delayMs: number, callback: () => void): Cancel;
  /** In a space that has just woken: how long this process saw it sleep. That was no outage. */
  readonly sleptMs?: number | undefined;
}

/** Runs `work` again and again, with a pause after each run. It must not throw. */
export function every(
  clock: Clock,
  pauseMs: number,
  work: () => void | Promise<void>,
  firstPauseMs = pauseMs,
): Cancel {
  let isCancelled = false;
  const run = (): void => {
    void Promise.resolve(work()).then(() => {
      if (!isCancelled) cancel = clock.after(pauseMs, run);
    });
  };
  let cancel = clock.after(firstPauseMs, run);
  return () => {
    isCancelled = true;
    cancel();
  };
}

/** Lets one loop sleep until there may be something to do. A notice that comes early is kept. */
export class Wakeup {
  #isNotified = false;
  #wake: (() => void) | undefined;

  readonly notify = (): void => {
    const wake = this.#wake;
    this.#wake = undefined;
    this.#isNotified = !wake;
    wake?.();
  };

  wait(): Promise<void> {
    if (!this.#isNotified) return new Promise((resolve) => (this.#wake = resolve));
    this.#isNotified = false;
    return Promise.resolve();
  }
}

/** Lets many wait, each for a condition of its own. */
export class Changes {
  readonly #waiting = new Set<() => void>();

  /** Has each of them look again. */
  notify(): void {
    for (const look of this.#waiting) look();
  }

  /** Says whether the condition came to hold before the time was up or the signal aborted. */
  async until(isMet: () => boolean, timeoutMs: number, signal?: AbortSignal): Promise<boolean> {
    if (isMet()) return true;
    const over = new AbortController();
    const look = (): void => void (isMet() && over.abort());
    const forget = onAbort(signal, () => over.abort());
    this.#waiting.add(look);
    await pause(timeoutMs, over.signal);
    this.#waiting.delete(look);
    forget();
    return isMet();
  }
}

/** Calls `listener` when the signal aborts, or now if it has. Returns the clean-up. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  else signal?.addEventListener('abort', listener, { once: true });
  return () => signal?.removeEventListener('abort', listener);
}

/**
 * Aborts with the first of these signals. Abort it when the work is done, so that they let it go.
 * `AbortSignal.any` would lose a timeout to the collector, and leak on a long-lived signal.
 */
export function abortingWith(...signals: (AbortSignal | undefined)[]): AbortController {
  const controller = new AbortController();
  for (const signal of signals) {
    const forget = onAbort(signal, () => controller.abort(signal!.reason));
    onAbort(controller.signal, forget);
  }
  return controller;
}

/** Node fires a longer timer at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** Resolves after the delay, or as soon as the signal aborts. */
export function pause(delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    let timer: NodeJS.Timeout;
    const waitFor = (leftMs: number): void => {
      timer = setTimeout(
        () => {
          if (leftMs > MAX_TIMER_MS) return waitFor(leftMs - MAX_TIMER_MS);
          forget();
          resolve();
        },
        Math.min(leftMs, MAX_TIMER_MS),
      );
    };
    waitFor(delayMs);
    const forget = onAbort(signal, () => {
      clearTimeout(timer);
      resolve();
    });
  });
}

/** Waits for the promise, but no longer than this. Says whether it settled in time. */
export async function finishesWithin(
  timeoutMs: number,
  promise: Promise<unknown>,
): Promise<boolean> {
  const done = new AbortController();
  const settled = promise.then(
    () => true,
    () => true,
  );
  const inTime = await Promise.race([settled, pause(timeoutMs, done.signal).then(() => false)]);
  done.abort();
  return inTime;
}

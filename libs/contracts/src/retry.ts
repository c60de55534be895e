// Every loop that tries again goes through `attempts` or `retrying`, so that all of them back off alike.
import { pause } from './signals.js';
import { isTransient } from './status-error.js';

export interface Backoff {
  /** Default: 25 ms. */
  initialDelayMs?: number;
  /** Default: 1 s. */
  maxDelayMs?: number;
}

export interface Attempt {
  /** How many came before it, since the last `reset`. */
  readonly failures: number;
  /** Says that this one made progress, so the next comes after the shortest delay. */
  reset(): void;
}

/** Doubles from one failure to the next, with jitter so that clients do not return in step. */
export function retryDelayMs(
  failures: number,
  { initialDelayMs = 25, maxDelayMs = 1000 }: Backoff = {},
): number {
  return Math.min(maxDelayMs, initialDelayMs * 2 ** failures) * (0.5 + Math.random() / 2);
}

/** Yields at once, then again after each growing delay, until the signal aborts. */
export async function* attempts(signal: AbortSignal, backoff?: Backoff): AsyncGenerator<Attempt> {
  const attempt = { failures: 0, reset: (): void => void (attempt.failures = 0) };
  while (!signal.aborted) {
    yield attempt;
    await pause(retryDelayMs(attempt.failures++, backoff), signal);
  }
}

/** Repeats a call that is safe to repeat, while its failure may pass and the signal allows. */
export async function retrying<T>(
  signal: AbortSignal,
  call: () => Promise<T>,
  {
    isRetryable = isTransient,
    ...backoff
  }: Backoff & { isRetryable?: (error: unknown) => boolean } = {},
): Promise<T> {
  for (let failures = 0; ; failures++) {
    try {
      return await call();
    } catch (error) {
      if (!isRetryable(error)) throw error;
      await pause(retryDelayMs(failures, backoff), signal);
      if (signal.aborted) throw error;
    }
  }
}

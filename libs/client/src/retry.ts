import { isTransient, pause } from '@entente/contracts';

const FIRST_DELAY_MS = 25;
const MAX_DELAY_MS = 1000;

/** Doubles from one failure to the next, with jitter so that clients do not return in step. */
export function retryDelayMs(failures: number): number {
  return Math.min(MAX_DELAY_MS, FIRST_DELAY_MS * 2 ** failures) * (0.5 + Math.random() / 2);
}

/** Repeats a call that is safe to repeat, while the platform is away and the signal allows. */
export async function retrying<T>(signal: AbortSignal, call: () => Promise<T>): Promise<T> {
  for (let failures = 0; ; failures++) {
    try {
      return await call();
    } catch (error) {
      if (!isTransient(error)) throw error;
      await pause(retryDelayMs(failures), signal);
      if (signal.aborted) throw error;
    }
  }
}

import { Wakeup, onAbort, StatusError, type CallContext } from '@entente/contracts';
import { PROCESS_MEMORY, type Share } from '@entente/runtime';
import { NoMemoryYet } from '../rules/no-memory-yet.js';

/** Makes an answer that holds mail. An attempt that finds no room is repeated when its turn comes. */
export async function withMemory<T>(
  { signal }: CallContext,
  attempt: (share: Share) => Promise<T>,
): Promise<T> {
  const granted = new Wakeup();
  const share = PROCESS_MEMORY.outgoing.share(granted.notify);
  const forgetSignal = onAbort(signal, granted.notify);
  try {
    while (!signal.aborted) {
      try {
        return await attempt(share);
      } catch (error) {
        if (!(error instanceof NoMemoryYet)) throw error;
      }
      while (share.isWaiting && !signal.aborted) await granted.wait();
    }
    throw new StatusError('CANCELLED', 'the call was cancelled');
  } finally {
    forgetSignal();
    share.release();
  }
}

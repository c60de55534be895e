import { onAbort, StatusError, Wakeup, type CallContext } from '@entente/contracts';
import { PROCESS_MEMORY, type Share } from '@entente/runtime';

/** A read was not made, and its share is in the queue. No commit waits for memory. */
export class NoMemoryYet extends StatusError {
  constructor() {
    super('UNAVAILABLE', 'there is no memory for this mail just now; try again');
  }
}

/** The first of the items that fit in `maxBytes`. When memory is short, the very first goes alone. */
export function affordable<T extends { bytes: number }>(
  items: readonly T[],
  maxBytes: number,
  share: Share,
): T[] {
  let total = 0;
  const fitting = items.filter(({ bytes }, index) => (total += bytes) <= maxBytes || index === 0);
  if (share.tryHold(fitting.reduce((sum, { bytes }) => sum + bytes, 0))) return fitting;
  if (share.holdOrQueue(items[0]!.bytes)) return items.slice(0, 1);
  throw new NoMemoryYet();
}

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

import { StatusError } from '@entente/contracts';
import type { Share } from '@entente/runtime';

/** A read was not made, and its share is in the queue. Nothing waits for memory under the lock. */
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

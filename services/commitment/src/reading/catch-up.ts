import { pause, StatusError, type GetWatermarkResponse } from '@entente/contracts';
import type { CommitmentDeps } from '../deps.js';
import { EVERY_PARTITION } from '../rules/entry.js';
import { readHead } from '../sql/head.js';
import { inboxOf } from './mailbox.js';

const POLL_MS = 10;

/**
 * Waits until the messages that have been accepted so far are judged, on whichever replica, so that
 * a call takes its place after them. Returns the watermarks that it waited for, by partition.
 */
export async function awaitTraffic(
  { database, transport }: Pick<CommitmentDeps, 'database' | 'transport'>,
  lane: number,
  timeoutMs: number,
): Promise<Map<number, GetWatermarkResponse>> {
  const signal = AbortSignal.timeout(timeoutMs);
  const behind = (): StatusError =>
    new StatusError('UNAVAILABLE', 'earlier messages have yet to be judged; try again');
  let { partitions } = await readHead(database);
  const marks = await Promise.all(
    (lane === EVERY_PARTITION ? [...partitions.keys()] : [lane]).map(
      async (one) => [one, await transport.getWatermark(inboxOf(one), { signal })] as const,
    ),
  ).catch((error: unknown) => Promise.reject(signal.aborted ? behind() : (error as Error)));
  const isReached = ([one, mark]: (typeof marks)[number]): boolean => {
    const { inboxId, position } = partitions[one]!;
    return mark.waiting === 0 || (inboxId === mark.inboxId && position >= mark.nextPosition);
  };
  while (!marks.every(isReached)) {
    if (signal.aborted) throw behind();
    await pause(POLL_MS);
    ({ partitions } = await readHead(database));
  }
  return new Map(marks);
}

import { isDeepStrictEqual } from 'node:util';
import { skipAhead } from '@entente/store';
import { hasEnded } from '../model/index.js';
import { retimed } from '../rules/time.js';
import { restartChanges } from '../sql/changes.js';
import { readLeased, readOutstanding } from '../sql/entries.js';
import type { Draft } from './draft.js';

const AT_ONCE = 1000;
/** Enough for an agent to find the platform again. */
const RECONNECT_MS = 5000;
const MAX_LEASES = 10_000;

/** No lease could be renewed while the service was away, and its action may well be running. */
export async function prolongLeases(draft: Draft): Promise<void> {
  const untilMs = draft.realMs + RECONNECT_MS;
  for (const entry of draft.admit(await readLeased(draft.transaction, untilMs, MAX_LEASES))) {
    entry.lease!.untilMs = untilMs;
    draft.touch(entry);
  }
}

/** Answers that it has lost need nothing here: the readers find their positions missing. */
export async function afterStoreWentBack(draft: Draft): Promise<void> {
  const { head, nowMs, transaction } = draft;
  head.nextSerial = skipAhead(head.nextSerial, nowMs);
  head.epoch = head.cursor = skipAhead(head.cursor, nowMs);
  head.outageEndedMs = head.outageSeenMs = nowMs;
  draft.hasSkippedAhead = true;
  await restartChanges(transaction, head);
  await prolongLeases(draft);
}

/** Takes the next part of the sweep that follows a clock's going back. */
export async function retimeSome(draft: Draft, after: number): Promise<void> {
  const { head, nowMs, transaction } = draft;
  const entries = draft.admit(await readOutstanding(transaction, after, AT_ONCE));
  for (const entry of entries.filter(({ commitment }) => !hasEnded(commitment))) {
    const { lease, history } = entry;
    const commitment = retimed(entry, nowMs);
    const isLeaseAhead = lease && lease.untilMs > nowMs + lease.durationMs;
    if (isLeaseAhead) lease.untilMs = nowMs + lease.durationMs;
    if (!isLeaseAhead && isDeepStrictEqual(commitment, entry.commitment)) continue;
    for (const step of history) step.atMs = Math.min(step.atMs, nowMs);
    const { createdAtMs, dueAtMs, events } = entry.commitment;
    if (createdAtMs > commitment.createdAtMs) entry.beforeMove ??= { createdAtMs, dueAtMs, events };
    draft.replace(entry, commitment);
  }
  head.outageEndedMs &&= Math.min(head.outageEndedMs, nowMs);
  head.retimedUpTo = entries.length === AT_ONCE ? entries.at(-1)!.commitment.serial : undefined;
}

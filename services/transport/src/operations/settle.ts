import type { Settlement } from '@entente/contracts';
import type { Change } from '../commit/change.js';
import { bordersSettled, isScattered, isWaiting, type InboxState } from '../rules/inbox-state.js';
import { toRuns } from '../rules/ranges.js';
import { expire, giveUpAt, strike } from './give-up.js';
import { keepOpen } from './keep-open.js';

/** The inbox must be loaded. What is unknown or settled already is ignored, so a repeat is harmless. */
export async function settle(
  change: Change,
  { inboxId, positions, outcome, reason, keepIn = 0 }: Settlement,
): Promise<void> {
  const known = change.mailboxes.get(inboxId);
  if (!known) return;
  // A reader that has just learnt of its protection refuses unsigned mail, which is about to be judged.
  if (outcome === 'OUTCOME_REJECT' && known.recallAtMs !== undefined) return;
  let waiting = positions.filter((position) => isWaiting(known, position));
  if (isScattered(known)) {
    const leased = new Set(known.readers.flatMap(({ lease }) => lease?.positions ?? []));
    waiting = waiting.filter((position) => leased.has(position) || bordersSettled(known, position));
  }
  if (waiting.length === 0) return;

  endLeases(change.mailboxes.edit(inboxId), waiting, change.nowMs);
  if (outcome === 'OUTCOME_RETRY')
    await strike(change, inboxId, [...new Set(waiting)], 'DEAD_LETTER_REASON_REJECTED', reason);
  else if (outcome === 'OUTCOME_REJECT')
    await giveUpAt(
      change,
      inboxId,
      waiting,
      'DEAD_LETTER_REASON_REJECTED',
      reason || 'its reader rejected it',
    );
  else if (outcome === 'OUTCOME_EXPIRE') await expire(change, inboxId, waiting);
  else if (outcome === 'OUTCOME_KEEP_OPEN') await keepOpen(change, inboxId, waiting, keepIn);
  else for (const [from, to] of toRuns(waiting)) change.mailboxes.settle(inboxId, from, to);
}

/** Settling shows that a member of a pool is alive, so it also renews the lease on the rest. */
function endLeases({ readers }: InboxState, positions: readonly number[], nowMs: number): void {
  if (!readers[0]?.lease) return;
  const ended = new Set(positions);
  for (const { lease, replica } of readers) {
    const rest = lease!.positions.filter((position) => !ended.has(position));
    if (rest.length < lease!.positions.length && replica !== '')
      lease!.untilMs = nowMs + lease!.durationMs;
    lease!.positions = rest;
  }
}

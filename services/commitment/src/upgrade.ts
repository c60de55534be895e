import type { CommitmentDeps } from './deps.js';
import { create, DEFAULT_DEADLINE_MS, hasEnded, isScheduled } from './model/index.js';
import type { Commitment } from './model/index.js';
import { fingerprintOf } from './rules/entry.js';
import { takeUnrevised } from './sql/entries.js';

const AT_ONCE = 1000;

/** Brings outstanding commitments that the release stored up to date, before any is judged. */
export async function reviseStored({
  writer,
  settings,
}: Pick<CommitmentDeps, 'settings' | 'writer'>): Promise<void> {
  for (let hasMore = true; hasMore;) {
    hasMore = await writer.run(async (draft) => {
      const serials = await takeUnrevised(draft.transaction, AT_ONCE);
      await draft.load(serials);
      for (const serial of serials) {
        const entry = draft.get(serial);
        if (!entry || hasEnded(entry.commitment)) continue;
        entry.commitment = revised(entry.commitment, settings.commitmentTimeout);
        draft.touch(entry);
      }
      return serials.length === AT_ONCE;
    });
  }
}

function revised(stored: Commitment, timeoutMs: number): Commitment {
  const { dueAtMs, createdAtMs, events, policy, performative, state } = stored;
  if (policy !== undefined) {
    const isStream = performative === 'eos' && dueAtMs !== undefined;
    return isStream ? { ...stored, allowanceMs: dueAtMs - createdAtMs } : stored;
  }
  // That format does not say whether a deadline was given, but a default one can be worked out.
  const isDefault = [timeoutMs, DEFAULT_DEADLINE_MS].some(
    (ms) =>
      create({ debtor: '', creditor: '', performative, events }, 0, createdAtMs, ms).commitment
        .dueAtMs === dueAtMs,
  );
  const terms = isDefault ? { ...stored, dueAtMs: undefined } : stored;
  const fingerprint = fingerprintOf(terms);
  const awaitsTurn = isDefault && isScheduled(stored) && state !== 'ready-fulfilled';
  return awaitsTurn ? { ...terms, fingerprint, graceMs: timeoutMs } : { ...stored, fingerprint };
}

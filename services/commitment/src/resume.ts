import type { Core } from './core.js';
import {
  create,
  DEFAULT_DEADLINE_MS,
  extend,
  hasEnded,
  isScheduled,
  type Commitment,
} from './model/index.js';
import { fingerprintOf } from './rules/entry.js';
import { readOverdueActions, takeUnrevised } from './sql/entries.js';

const AT_ONCE = 1000;

/** Call it before judging what follows an outage of the transport, in which nobody could answer. */
export async function noteOutage(core: Core): Promise<void> {
  await prolongDeadlines(core);
  await core.ledger.run(({ head, nowMs }) => void (head.outageEndedMs = nowMs));
}

/** No action could begin or finish while the service was away, so none is overdue for that. */
export async function prolongDeadlines({ ledger, settings }: Core): Promise<void> {
  for (let after: number | undefined = 0; after !== undefined;) {
    const from: number = after;
    after = await ledger.run(async (draft) => {
      const { transaction, nowMs } = draft;
      const entries = draft.admit(await readOverdueActions(transaction, nowMs, from, AT_ONCE));
      for (const entry of entries.filter(({ commitment }) => isScheduled(commitment)))
        draft.apply(entry, extend(entry.commitment, nowMs + settings.commitmentTimeout, nowMs));
      return entries.at(-1)?.commitment.serial;
    });
  }
}

/** Brings outstanding commitments of the first stored format up to date, before any is judged. */
export async function reviseStored({ ledger, settings }: Core): Promise<void> {
  for (let hasMore = true; hasMore;) {
    hasMore = await ledger.run(async (draft) => {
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

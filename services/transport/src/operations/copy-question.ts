import { createEnvelope, envelopeBytes, type Mail } from '@entente/contracts';
import type { Change } from '../commit/change.js';
import type { Asker } from '../rules/askers.js';
import { limitReached } from '../rules/fullness.js';
import type { InboxRoute } from '../rules/routes.js';
import { deliver } from './deliver.js';

const RECEIVERS_PER_COPY = 1000;

/** Tells an asker who got its question. The commit is the question's, so no answer comes first. */
export function copyQuestion(
  change: Change,
  { inbox, label }: Asker,
  question: Mail,
  receiverInboxes: readonly InboxRoute[],
): void {
  const { performative, sender, receiver } = question.envelope;
  const envelope = createEnvelope({ performative, sender, receiver, replyWith: label });
  for (let from = 0; from < receiverInboxes.length; from += RECEIVERS_PER_COPY) {
    const agents = receiverInboxes
      .slice(from, from + RECEIVERS_PER_COPY)
      .map((one) => change.routes.ownerOf(one));
    const copy = {
      addressing: question.addressing,
      receiverId: '',
      missedBefore: 0,
      receivers: agents.map(({ name }) => name),
      receiverIds: agents.map(({ owner }) => owner ?? ''),
    };
    const bytes = envelopeBytes(envelope) + Buffer.byteLength(JSON.stringify(copy));
    // The answers would find no room either.
    if (limitReached(change, inbox, bytes)) return;
    const message: Mail = {
      ...question,
      envelope,
      addressing: 'ADDRESSING_COPY',
      expiresAtMs: 0,
      traceparent: '',
      copy,
    };
    deliver(change, inbox, { message, bytes });
  }
}

import { expectsReply, nameKey, type Envelope } from '@entente/contracts';
import { toEnvelope, type Draft } from '../messages/draft.js';

/** A task's request, which the platform sends in the asker's name and under a label of its own. */
export function toRequest(draft: Draft | string, asker: string, performative: string): Envelope {
  const envelope = toEnvelope(draft, asker, performative);
  if (nameKey(envelope.sender) !== nameKey(asker))
    throw new TypeError(`a task's :sender is its asker, ${asker}, and not ${envelope.sender}`);
  if (expectsReply(envelope))
    throw new TypeError('a task has a label of its own, so leave out replyWith');
  return envelope;
}

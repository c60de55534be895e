import { InboxReader, type ReaderOptions, type Received } from '@entente/client';
import {
  expectsReply,
  isRefusal,
  messageOf,
  refusalEnvelope,
  sendOptions,
} from '@entente/contracts';
import type { SharedContext } from '../dialect.js';
import { assertedOrigin } from '../shared/agents.js';

export type ReaderContext = Pick<SharedContext, 'transport' | 'producer' | 'skills'>;

/** The reader of a legacy agent's mailbox. A call of a skill comes out filled in, or not at all. */
export function skillsReader(
  { transport, producer, skills }: ReaderContext,
  dialect: string,
  options: ReaderOptions,
): InboxReader {
  const agent = options.request.agent!;

  function filled(received: Received): Received[] {
    const { message } = received;
    try {
      const envelope = skills.fill(agent, message.envelope);
      return [
        envelope === message.envelope
          ? received
          : { ...received, message: { ...message, envelope } },
      ];
    } catch (error) {
      refuse(received, messageOf(error));
      return [];
    }
  }

  function refuse(received: Received, reason: string): void {
    const { envelope, addressing, traceparent } = received.message;
    // Mail that many get may be meant for another.
    if (addressing !== 'ADDRESSING_DIRECT') return reader.acknowledge(received);
    if (!expectsReply(envelope) || !envelope.sender || isRefusal(envelope))
      return reader.settle([received], 'OUTCOME_REJECT', reason);
    reader.settle([received], 'OUTCOME_ACKNOWLEDGE', '', {
      envelope: refusalEnvelope(envelope, 'sorry', agent, reason),
      options: sendOptions({ origin: assertedOrigin(agent, dialect), traceparent }),
    });
  }

  const reader = new InboxReader(transport, producer, {
    ...options,
    onMail(mail) {
      // Emptied, since the reader keeps its last array alive for as long as it is idle.
      const admitted = mail.splice(0).flatMap(filled);
      if (admitted.length > 0) options.onMail(admitted);
    },
  });
  return reader;
}

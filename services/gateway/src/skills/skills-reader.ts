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
import { passesProxy, type ProxyContext } from './proxy-check.js';

export type ReaderContext = ProxyContext & Pick<SharedContext, 'producer' | 'skills'>;

const DENIED = "its proxy denied what the skill's template makes of it";

/** The reader of a legacy agent's mailbox. A call of a skill comes out filled in, or not at all. */
export function skillsReader(
  context: ReaderContext,
  dialect: string,
  options: ReaderOptions,
): InboxReader {
  const { transport, producer, skills } = context;
  const agent = options.request.agent!;

  async function admit(mail: Received[], stopped: AbortSignal): Promise<Received[]> {
    const admitted: Received[] = [];
    // Emptied, since the reader keeps its last array alive for as long as it is idle.
    for (const received of mail.splice(0))
      try {
        const envelope = skills.fill(agent, received.message.envelope);
        if (envelope === received.message.envelope) {
          admitted.push(received);
          continue;
        }
        const filled = { ...received, message: { ...received.message, envelope } };
        if (!filled.message.signature || (await passesProxy(context, agent, filled, stopped)))
          admitted.push(filled);
        else reader.settle([received], 'OUTCOME_REJECT', DENIED);
      } catch (error) {
        if (stopped.aborted) return [];
        refuse(received, messageOf(error));
      }
    return admitted;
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

  const reader = new InboxReader(transport, producer, { ...options, admit });
  return reader;
}

import {
  createEnvelope,
  FACILITATOR,
  PLATFORM_ORIGIN,
  refusalEnvelope,
  sendOptions,
} from '@entente/contracts';
import type { CasaContext } from '../context.js';

/** A CASA agent whose work fails says nothing, so an asker with no deadline would wait for ever. */
export async function reportSilences({
  exchanges,
  producer,
  settings,
}: CasaContext): Promise<void> {
  for (const { details } of await exchanges.takeOverdue()) {
    const { asker, agent } = details.waiting!;
    const asked = createEnvelope({
      sender: asker,
      replyWith: details.label,
      conversationId: details.conversation,
    });
    const comment = `${agent} gave no answer within ${settings.casaReplyTimeout} ms (--casa-reply-timeout)`;
    producer.submit({
      envelope: refusalEnvelope(asked, 'error', FACILITATOR, comment),
      options: sendOptions({ origin: PLATFORM_ORIGIN, traceparent: details.traceparent }),
    });
  }
}

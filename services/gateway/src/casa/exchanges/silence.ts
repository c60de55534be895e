// A CASA agent whose work fails says nothing, so an asker with no deadline would wait for ever.
import {
  comesFrom,
  createEnvelope,
  expectsReply,
  FACILITATOR,
  isPlatformName,
  PLATFORM_ORIGIN,
  refusalEnvelope,
  sendOptions,
  type Mail,
} from '@entente/contracts';
import type { CasaContext } from '../context.js';
import { isStatement } from '../format/steps.js';
import { CASA } from '../settings.js';
import type { Exchange, Outbound } from './exchange.js';
import type { Exchanges } from './exchanges.js';

/** Has whoever really asked told at `dueAtMs`, if no answer has come and nobody else keeps the time. */
export function withSilenceReport(
  exchange: Exchange<Outbound>,
  { envelope, origin, receiverCount }: Mail,
  agent: string,
  dueAtMs: number,
): Exchange<Outbound> {
  const performative = envelope.performative.toLowerCase();
  if (!expectsReply(envelope) || isStatement(performative) || performative === 'subscribe')
    return exchange;
  // A CASA asker keeps its own time, and with several receivers another may yet answer.
  const hasOwnPatience = envelope.replyByMs > 0 || envelope.noDeadline;
  if (hasOwnPatience || origin.dialect === CASA || receiverCount > 1) return exchange;
  // Agents trust the platform's word, so it is never sent to one whose name was borrowed.
  const asker =
    envelope.sender && comesFrom(origin, envelope.sender) ? envelope.sender : origin.agent;
  if (!asker || isPlatformName(envelope.sender)) return exchange;
  return { ...exchange, details: { ...exchange.details, waiting: { asker, agent } }, dueAtMs };
}

export async function reportSilences(
  { producer, settings }: Pick<CasaContext, 'producer' | 'settings'>,
  exchanges: Exchanges,
): Promise<void> {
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

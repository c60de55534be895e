import { CasaMessage, pushAct } from '@entente/casa';
import {
  DENIED_STATUS,
  expectsReply,
  FACILITATOR,
  findParameter,
  hasPerformative,
  isRefusal,
  valueText,
  type Mail,
} from '@entente/contracts';
import { domainOf, isDomainsOwn } from '../domains/groups.js';
import {
  createExchange,
  fingerprint,
  type Exchange,
  type Inbound,
  type Outbound,
} from '../exchanges/exchange.js';
import { withSilenceReport } from '../exchanges/silence.js';
import { FIELD_KEYS, toCasa } from '../format/envelopes.js';
import * as steps from '../format/steps.js';
import { readField } from '../format/values.js';
import { CASA } from '../settings.js';

const MAX_ECHOES = 100;

/** The platform stands in for a sender without a name, since CASA insists on one. */
export function writerOf({ envelope, origin }: Mail): string {
  return envelope.sender || origin.agent || FACILITATOR;
}

/** Mail that answers nothing, with the parameters that CASA insists on. It lacks its addresses. */
export function opening(mail: Mail, replyByMs: number): CasaMessage {
  const { envelope } = mail;
  // The same at each delivery. Ids alone start over with a new store, which CASA may outlive.
  const id = `${mail.acceptedAtMs}-${mail.id}`;
  const domain = domainOf(mail);
  // CASA's own agents answer a domain's updates with not-understood, which is for no member.
  const supplied =
    domain && isDomainsOwn(mail, domain) ? steps.stepLabel(id) : steps.suppliedLabel(id);
  const message = toCasa(mail, [
    ['conversation-id', supplied],
    ['reply-by', String(replyByMs)],
  ]);
  const labelled = expectsReply(envelope) ? message : message.with('reply-with', supplied);
  return isRefusal(envelope) ? refusal(mail, refusalWord(mail), labelled) : labelled;
}

/** What must be remembered of an opening, if an answer is to come. */
export function exchangeFor(
  agent: { id: string; name: string },
  mail: Mail,
  message: CasaMessage,
  nowMs: number,
): Exchange<Outbound> | undefined {
  const { envelope, origin, traceparent } = mail;
  const { performative } = message;
  if (!expectsReply(envelope) && !steps.isQuestion(performative)) return undefined;
  // What a CASA agent says to another's statement needs no undoing.
  if (origin.dialect === CASA && steps.isStatement(performative)) return undefined;
  const echoes = message
    .entries()
    .filter(([key]) => /^content$/i.test(key) || !FIELD_KEYS.has(key.toLowerCase()))
    .slice(0, MAX_ECHOES)
    .map(([key, raw]) => fingerprint(key, raw));
  const exchange = createExchange<Outbound>(
    { agentId: agent.id, writer: writerOf(mail) },
    {
      label: readField(message.get('reply-with')),
      conversation: readField(message.get('conversation-id')),
    },
    {
      performative,
      act: message.get('act'),
      label: expectsReply(envelope) ? envelope.replyWith : '',
      conversation: envelope.conversationId,
      sentConversation: message.get('conversation-id')!,
      traceparent,
      writer: origin.agent,
      isFromCasa: origin.dialect === CASA,
      awaitsReady: performative === 'subscribe' && !origin.dialect && expectsReply(envelope),
      echoes,
    },
    nowMs,
  );
  return withSilenceReport(exchange, mail, agent.name, Number(message.get('reply-by')));
}

export interface Response {
  /** Without its receiver. Absent if CASA is to hear nothing. */
  message?: CasaMessage;
  isLast: boolean;
}

/** Puts a reply in the form that CASA expects for its question. */
export function response(question: Inbound, mail: Mail, nowMs: number): Response {
  if (question.isCancelled) return { isLast: false };
  const performative = mail.envelope.performative.toLowerCase();
  const asked = question.performative;
  const isFailure = isRefusal(mail.envelope) || steps.FAILURES.has(performative);
  const last = (body: CasaMessage, top?: string): Response => ({
    message: steps.answer(question, body, nowMs, top),
    isLast: true,
  });
  // The bridge has agreed already.
  if (['agree', 'ready'].includes(performative) && steps.AGREED_TO.has(asked))
    return { isLast: false };
  if (asked === 'request') {
    const body = isFailure ? refusal(mail, 'failure') : renamed(toCasa(mail), 'propose');
    return last(body, steps.RESULT_ACT);
  }
  if (asked === 'subscribe') {
    if (isFailure || performative === 'eos') return last(refusal(mail, 'refuse'));
    const fact = steps.answer(question, renamed(toCasa(mail), 'inform-ref'), nowMs);
    return { message: fact.with('act', undefined).with('in-reply-to', undefined), isLast: false };
  }
  if (isFailure) return last(refusal(mail));
  // A handler acknowledges whatever has a label, and CASA labels even what it wants no answer to.
  if (asked === 'inform' && isEmptyReply(mail)) return { isLast: true };
  const body = renamed(toCasa(mail), steps.QUERY_ANSWERS.get(asked));
  let message = steps.answer(question, body, nowMs);
  // Under a performative of the sender's choice, a protected agent gets no act but the one judged.
  const isAsJudged = mail.signature && !steps.QUERY_ANSWERS.has(asked);
  if (body.get('act') || isAsJudged) message = message.with('act', body.get('act'));
  return { message, isLast: true };
}

export function isCancellation({ envelope }: Mail): boolean {
  return hasPerformative(envelope, 'cancel', 'discard', 'unsubscribe');
}

/** CASA has one way to end a subscription, and finds it by its conversation. */
export function cancellation(subscription: Outbound, mail: Mail, replyByMs: number): CasaMessage {
  return renamed(opening(mail, replyByMs), 'cancel')
    .with('act', pushAct(subscription.act, 'subscribe'))
    .with('conversation-id', subscription.sentConversation)
    .with('in-reply-to', undefined);
}

/** Whether the mail asks something itself, though it may cite what prompted it. */
export function asksBack({ envelope }: Mail): boolean {
  return steps.isQuestion(envelope.performative.toLowerCase());
}

export function isEmptyReply({ envelope }: Mail): boolean {
  return hasPerformative(envelope, 'reply') && !envelope.content && !envelope.parameters.length;
}

/** CASA never answers these, whereas it would answer `error` and `sorry`. */
function refusal(mail: Mail, performative = refusalWord(mail), body = toCasa(mail)): CasaMessage {
  const { envelope, origin } = mail;
  const message = renamed(body, performative).with('comment', undefined);
  if (origin.dialect === CASA && envelope.content) return message;
  const status = isDenial(mail) ? DENIED_STATUS : undefined;
  const comment = findParameter(envelope, 'comment');
  const cause = valueText(comment ?? envelope.content) || envelope.performative.toLowerCase();
  return new CasaMessage(performative, [
    ...message.entries(),
    ['x-content', comment && message.get('content')],
    ...steps.objection(performative, cause, status).entries(),
  ]);
}

function isDenial({ envelope, origin }: Mail): boolean {
  const code = valueText(findParameter(envelope, 'code'));
  return origin.trust === 'TRUST_PLATFORM' && code === String(DENIED_STATUS);
}

function refusalWord(mail: Mail): string {
  const performative = mail.envelope.performative.toLowerCase();
  if (steps.FAILURES.has(performative)) return performative;
  return performative === 'sorry' || isDenial(mail) ? 'refuse' : 'not-understood';
}

function renamed(message: CasaMessage, performative = message.performative): CasaMessage {
  return message.with('performative', performative);
}

import {
  checkAmount,
  checkName,
  envelopeBytes,
  FACILITATOR,
  invalid,
  isPlatformName,
  messageOf,
  overLimit,
  ParsedKqml,
  parseTraceparent,
  sendOptions,
  shown,
  StatusError,
  type CallContext,
  type Envelope,
  type Origin,
  type SendMessageRequest,
  type SendOptions,
  type Value,
} from '@entente/contracts';
import { checkExpression, isWord } from '@entente/kqml';
import type { TransportSettings } from '../settings.js';

/** A message that has passed every check that needs no stored state. */
export interface Submission {
  envelope: Envelope;
  options: SendOptions;
  origin: Origin;
  bytes: number;
  traceparent: string;
}

const NO_OPTIONS = sendOptions({});

type From = Pick<CallContext, 'service' | 'rights'>;

export function checkMessage(
  request: SendMessageRequest | StatusError,
  from: From,
  settings: TransportSettings,
): Submission {
  // It had too many parts to be decoded.
  if (request instanceof StatusError) throw request;
  const { envelope } = request;
  const options = request.options ?? NO_OPTIONS;
  if (!envelope) throw invalid('the envelope is missing');
  const bytes = envelopeBytes(envelope);
  if (bytes > settings.maxMessageSize)
    throw overLimit(
      `the message has ${bytes} bytes; the limit is ${settings.maxMessageSize} (--max-message-size)`,
    );
  checkEnvelope(envelope, settings.maxKqmlDepth);
  checkAmount('ttl_ms', options.ttlMs);
  if (options.idempotencyKey) checkName('the idempotency key', options.idempotencyKey);
  if (options.inbox) checkName('the inbox name', options.inbox);
  // The standard has a malformed trace context ignored rather than refused.
  const traceparent =
    options.traceparent && parseTraceparent(options.traceparent) ? options.traceparent : '';
  return { envelope, options, origin: originOf(envelope, options, from), bytes, traceparent };
}

function originOf({ sender }: Envelope, options: SendOptions, { service, rights }: From): Origin {
  if (options.origin && !service)
    throw new StatusError('PERMISSION_DENIED', 'only a platform service may set the origin');
  // The facilitator passes on messages whose origin the transport has judged before.
  if (options.origin && rights?.relayOrigins) return options.origin;
  if (options.origin?.verified || options.origin?.trust === 'TRUST_VERIFIED')
    throw new StatusError('PERMISSION_DENIED', 'only the transport marks a message as verified');
  const origin = options.origin ?? { agent: sender, trust: 'TRUST_ASSERTED', dialect: '' };
  // Such as a debtor's failure, in words that are not the platform's.
  const isReport = options.origin && rights?.reportAsFacilitator;
  if (isPlatformName(sender) && origin.trust !== 'TRUST_PLATFORM' && !isReport) {
    throw new StatusError('PERMISSION_DENIED', `only the platform may send as ${FACILITATOR}`);
  }
  return origin;
}

/** What passes can be printed as KQML with no part breaking out of its place. */
function checkEnvelope(envelope: Envelope, maxDepth: number): void {
  const { performative } = envelope;
  if (!isWord(performative))
    throw invalid(
      performative
        ? `the performative ${shown(performative)} is not one word`
        : 'the performative is missing',
    );
  checkAmount('reply_by_ms', envelope.replyByMs);
  checkValue(envelope.content, 'content', maxDepth);
  for (const { name, value } of envelope.parameters) {
    if (!isWord(`:${name}`)) throw invalid(`the parameter name ${shown(name)} is not one word`);
    checkValue(value, name, maxDepth);
  }
}

function checkValue(value: Value | null, name: string, maxDepth: number): void {
  // It may have been parsed under a looser limit than ours.
  if (value instanceof ParsedKqml && !mayReachDepth(value.kqml, maxDepth)) return;
  // The decoder lets this through, and two readers might each go by a different one.
  if (value && kindCount(value) > 1)
    throw invalid(`${shown(name)} has more than one kind of value`);
  try {
    // The message's own parentheses are one level.
    if (value?.kqml !== undefined) checkExpression(value.kqml, { maxDepth: maxDepth - 1 });
    else if (value?.json !== undefined) JSON.parse(value.json);
  } catch (error) {
    const isTooDeep = (error as { kind?: string }).kind === 'limit';
    if (isTooDeep)
      throw overLimit(`${shown(name)} nests deeper than ${maxDepth} (--max-kqml-depth)`);
    throw invalid(
      `${shown(name)} is not ${value?.kqml === undefined ? 'JSON' : 'one KQML expression'}: ${messageOf(error)}`,
    );
  }
}

/** Each level takes a parenthesis or a quotation mark. */
function mayReachDepth(kqml: string, depth: number): boolean {
  return kqml.length >= depth && kqml.split(/[('`,]/, depth + 1).length > depth;
}

function kindCount({ kqml, text, json, data }: Value): number {
  return (
    +(kqml !== undefined) + +(text !== undefined) + +(json !== undefined) + +(data !== undefined)
  );
}

import {
  checkAmount,
  checkEnvelope,
  checkName,
  FACILITATOR,
  invalid,
  isPlatformName,
  parseTraceparent,
  sendOptions,
  StatusError,
  type CallContext,
  type Envelope,
  type Origin,
  type SendMessageRequest,
  type SendOptions,
} from '@entente/contracts';
import type { TransportSettings } from '../settings.js';

/** A message that has passed every check that needs no stored state. */
export interface Submission {
  envelope: Envelope;
  options: SendOptions;
  origin: Origin;
  bytes: number;
  traceparent: string;
  /** A delayed message has had its id since it was sent. */
  id?: string | undefined;
  /** Its sender has held it to the space's quota already, and could not send it again. */
  isAdmitted?: boolean | undefined;
  /** A service passes it on, under its sender's own origin. */
  isRelayed?: boolean | undefined;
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
  const bytes = checkEnvelope(envelope, settings);
  checkAmount('ttl_ms', options.ttlMs);
  if (options.delayMs !== undefined) checkAmount('delay_ms', options.delayMs);
  if (options.atMs !== undefined) checkAmount('at_ms', options.atMs);
  if (options.delayMs !== undefined && options.atMs !== undefined)
    throw invalid('give either a delay or a time, not both');
  if (options.idempotencyKey) checkName('the idempotency key', options.idempotencyKey);
  if (options.agent) checkName('the sending agent', options.agent);
  if (options.inbox) checkName('the inbox name', options.inbox);
  // The standard has a malformed trace context ignored rather than refused.
  const traceparent =
    options.traceparent && parseTraceparent(options.traceparent) ? options.traceparent : '';
  const origin = originOf(envelope, options, from);
  const isAdmitted = from.rights?.sendAdmittedMail;
  const isRelayed = from.rights?.relayOrigins;
  return { envelope, options, origin, bytes, traceparent, isAdmitted, isRelayed };
}

function originOf({ sender }: Envelope, options: SendOptions, { service, rights }: From): Origin {
  if (options.origin && !service)
    throw new StatusError('PERMISSION_DENIED', 'only a platform service may set the origin');
  // The facilitator passes on messages whose origin the transport has judged before.
  if (options.origin && rights?.relayOrigins) return options.origin;
  if (options.origin?.verified || options.origin?.trust === 'TRUST_VERIFIED')
    throw new StatusError('PERMISSION_DENIED', 'only the transport marks a message as verified');
  const agent = options.agent || sender;
  const origin = options.origin ?? { agent, trust: 'TRUST_ASSERTED', dialect: '' };
  // Such as a debtor's failure, in words that are not the platform's.
  const isReport = options.origin && rights?.reportAsFacilitator;
  if (
    (isPlatformName(sender) || isPlatformName(agent)) &&
    origin.trust !== 'TRUST_PLATFORM' &&
    !isReport
  ) {
    throw new StatusError('PERMISSION_DENIED', `only the platform may send as ${FACILITATOR}`);
  }
  return origin;
}

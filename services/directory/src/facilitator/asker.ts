import {
  createEnvelope,
  expectsReply,
  FACILITATOR,
  hashOf,
  inboxOfLabel,
  invalid,
  nameKey,
  nameKeysOf,
  overLimit,
  PLATFORM_ORIGIN,
  sendOptions,
  textValue,
} from '@entente/contracts';
import type { Envelope, Mail, Origin, SendOptions } from '@entente/contracts';

const MAX_STORED_LENGTH = 4096;

/** Whom to answer, and how. It is stored as JSON while an answer is owed. */
export interface Asker {
  name: string;
  label: string;
  conversationId: string;
  origin: Origin;
  traceparent: string;
}

export interface Letter {
  envelope: Envelope;
  options: SendOptions;
}

export function askerOf({ envelope, origin, traceparent }: Mail): Asker {
  const { sender, replyWith, conversationId } = envelope;
  const label = expectsReply(envelope) ? replyWith : '';
  return { name: sender, label, conversationId, origin, traceparent };
}

export function checkStorable(asker: Asker): void {
  if (asker.name === '') throw invalid('the message has no sender to answer');
  if (JSON.stringify(asker).length > MAX_STORED_LENGTH) {
    const reason = `the sender, label and conversation id may have ${MAX_STORED_LENGTH} characters in all`;
    throw overLimit(reason);
  }
}

/** What is stored for an asker is filed under these. */
export interface Keys {
  /** Who may cancel it, and whose limits it counts against. */
  owner: string;
  /** Empty for no label. */
  askedAs: string;
}

export function keysOf({ agent, verified }: Origin, label: string): Keys {
  const owner = digest(JSON.stringify([nameKey(agent), verified?.nameId]));
  return { owner, askedAs: label && digest(nameKey(label)) };
}

/** What a cancellation may end: a connection's several names count as one. */
export function keysCancelledBy({ origin, envelope }: Mail): Keys[] {
  return nameKeysOf(origin).map((agent) => keysOf({ ...origin, agent }, envelope.inReplyTo));
}

/**
 * From the platform, unless the options give another origin. A legacy agent can name another as sender, so
 * what it has had sent to another is its own mail: the label and some of the content are its choice.
 */
export function letterTo(
  asker: Asker,
  fields: Partial<Envelope>,
  options: Partial<SendOptions> = {},
): Letter {
  const { origin } = options;
  const isForOther = nameKey(asker.name) !== nameKey(asker.origin.agent);
  const isOurs = !origin || origin.trust === 'TRUST_PLATFORM';
  return {
    envelope: createEnvelope({
      ...fields,
      sender: FACILITATOR,
      receiver: asker.name,
      inReplyTo: asker.label,
      conversationId: asker.conversationId,
    }),
    options: sendOptions({
      traceparent: asker.traceparent,
      deadLetterIfRefused: true,
      ...options,
      origin: !isOurs ? origin : isForOther ? asker.origin : PLATFORM_ORIGIN,
    }),
  };
}

/** For one of many answers: it is refused once the asking process has gone, though its name lives. */
export function whileAsking({ label }: Asker): Partial<SendOptions> {
  return { inbox: inboxOfLabel(label) };
}

export function refusal(performative: 'error' | 'sorry', comment: string): Partial<Envelope> {
  return { performative, parameters: [{ name: 'comment', value: textValue(comment) }] };
}

/** A key of fixed length, whatever the text holds. */
export function digest(text: string): string {
  return hashOf(`facilitator ${text}`);
}

import { FACILITATOR, LINK_DIALECT, nameKey } from './agent-names.js';
import type { Envelope, Message, Origin, SendOptions, Value } from './generated/types.js';

/** A message from the transport, which always sets these two. */
export interface Mail extends Message {
  envelope: Envelope;
  origin: Origin;
}

export function createEnvelope(fields: Partial<Envelope>): Envelope {
  return {
    performative: fields.performative ?? '',
    sender: fields.sender ?? '',
    receiver: fields.receiver ?? '',
    replyWith: fields.replyWith ?? '',
    inReplyTo: fields.inReplyTo ?? '',
    conversationId: fields.conversationId ?? '',
    replyByMs: fields.replyByMs ?? 0,
    language: fields.language ?? '',
    ontology: fields.ontology ?? '',
    content: fields.content ?? null,
    parameters: fields.parameters ?? [],
    layout: fields.layout ?? '',
    noDeadline: fields.noDeadline,
  };
}

export function sendOptions(options: Partial<SendOptions>): SendOptions {
  return {
    ttlMs: options.ttlMs ?? 0,
    idempotencyKey: options.idempotencyKey ?? '',
    broadcast: options.broadcast ?? false,
    deadLetterIfRefused: options.deadLetterIfRefused ?? false,
    traceparent: options.traceparent ?? '',
    origin: options.origin ?? null,
    inbox: options.inbox ?? '',
    failIfRepeated: options.failIfRepeated,
    releaseKey: options.releaseKey,
    delayMs: options.delayMs,
    atMs: options.atMs,
    agent: options.agent,
    heldAt: options.heldAt,
  };
}

export const PLATFORM_ORIGIN: Origin = { agent: FACILITATOR, trust: 'TRUST_PLATFORM', dialect: '' };

/** What a linked agent says is known only to have come from its address. */
export function linkOrigin(agent: string): Origin {
  return { agent, trust: 'TRUST_ASSERTED', dialect: LINK_DIALECT };
}

export function textValue(text: string): Value {
  return { text, bare: false };
}

export function kqmlValue(kqml: string): Value {
  return { kqml, bare: false };
}

/** A value as a string for people and for legacy agents. Bytes are in Base64. */
export function valueText(value: Value | null | undefined): string {
  return value?.kqml ?? value?.text ?? value?.json ?? value?.data?.toString('base64') ?? '';
}

export function findParameter(envelope: Envelope, name: string): Value | undefined {
  const key = nameKey(name);
  return (
    envelope.parameters.find((parameter) => nameKey(parameter.name) === key)?.value ?? undefined
  );
}

export function hasPerformative(envelope: Envelope, ...performatives: string[]): boolean {
  return performatives.includes(envelope.performative.toLowerCase());
}

/** Never answer one of these, or two agents can trade them for ever. */
export function isRefusal(envelope: Envelope): boolean {
  return hasPerformative(envelope, 'error', 'sorry');
}

export function expectsReply(envelope: Envelope): boolean {
  return envelope.replyWith !== '' && nameKey(envelope.replyWith) !== 'NIL';
}

export function isCancellation(envelope: Envelope): boolean {
  return hasPerformative(envelope, 'discard', 'cancel', 'unsubscribe');
}

/** The platform's word to an asker of who got its question. It carries nothing that anyone wrote. */
export function isCopyOfQuestion({ copy }: Message): boolean {
  return Boolean(copy?.receiverIds.length);
}

/** The performative of an answer that gives none. */
export function replyVerb({ performative }: Envelope): string {
  return /^(ask-|stream-|subscribe$|monitor$)/i.test(performative) ? 'tell' : 'reply';
}

export function replyEnvelope(to: Envelope, fields: Partial<Envelope>): Envelope {
  const envelope = createEnvelope(fields);
  envelope.receiver = to.sender;
  envelope.inReplyTo = expectsReply(to) ? to.replyWith : '';
  envelope.conversationId = to.conversationId;
  return envelope;
}

export function refusalEnvelope(
  to: Envelope,
  performative: 'error' | 'sorry',
  sender: string,
  comment: string,
): Envelope {
  const parameters = [{ name: 'comment', value: textValue(comment) }];
  return replyEnvelope(to, { performative, sender, parameters });
}

/** One of the many labels whose answers go to the inbox that has the stem as its `reply_label`. */
export function numberedLabel(stem: string, number: number): string {
  return `${stem}-${number}`;
}

/** Undoes `numberedLabel`. Any other label is its own stem. */
export function labelStem(label: string): string {
  return label.replace(/-\d{1,20}$/, '');
}

const ENVELOPE_OVERHEAD_BYTES = 64;
/** About what a parameter costs in memory beside its text, so that many empty ones still count. */
const PARAMETER_OVERHEAD_BYTES = 128;

export function hasExpired({ expiresAtMs }: { expiresAtMs: number }, nowMs: number): boolean {
  return expiresAtMs > 0 && expiresAtMs <= nowMs;
}

/** The size that limits and batches go by. It is never less than the size on the gRPC wire. */
export function envelopeBytes(envelope: Envelope): number {
  let bytes =
    ENVELOPE_OVERHEAD_BYTES +
    valueBytes(envelope.content) +
    textBytes(envelope.performative) +
    textBytes(envelope.sender) +
    textBytes(envelope.receiver) +
    textBytes(envelope.replyWith) +
    textBytes(envelope.inReplyTo) +
    textBytes(envelope.conversationId) +
    textBytes(envelope.language) +
    textBytes(envelope.ontology) +
    textBytes(envelope.layout);
  for (const { name, value } of envelope.parameters) {
    bytes += PARAMETER_OVERHEAD_BYTES + textBytes(name) + valueBytes(value);
  }
  return bytes;
}

function valueBytes(value: Value | null): number {
  // The decoder lets a value through that has several kinds set.
  const { kqml, text, json, data } = value ?? {};
  return textBytes(kqml) + textBytes(text) + textBytes(json) + (data?.length ?? 0);
}

function textBytes(text: string | undefined): number {
  return text ? Buffer.byteLength(text) : 0;
}

/** The keys of the names that a message speaks for: a connection's several names count as one. */
export function nameKeysOf({ agent, aliases }: Origin): string[] {
  return [agent, ...(aliases?.names ?? [])].map(nameKey);
}

/** Whether a message really came from this name, whatever its `:sender` says. */
export function comesFrom(origin: Origin, name: string): boolean {
  return origin.agent === name || nameKeysOf(origin).includes(nameKey(name));
}

const SDK_LABEL = /^(ask-[\da-f]{16})-\d{1,16}$/i;

/** The private inbox that a label leads to, if the SDK made the label. */
export function inboxOfLabel(label: string): string | undefined {
  return SDK_LABEL.exec(label)?.[1]?.toLowerCase();
}

import { createHmac, timingSafeEqual } from 'node:crypto';
import type { Mail, Value } from '@entente/contracts';

/** A signature holds for one place only, which is what tells a redelivery from a replay. */
export interface PlacedMail {
  inboxId: number;
  position: number;
  message: Mail;
}

export function signMail(keyId: string, key: Buffer, mail: PlacedMail): string {
  return `${keyId}.${createHmac('sha256', key).update(signedText(mail)).digest('base64url')}`;
}

export function hasGoodSignature(keys: ReadonlyMap<string, Buffer>, mail: PlacedMail): boolean {
  const { signature = '' } = mail.message;
  const keyId = signature.slice(0, signature.indexOf('.'));
  const key = keys.get(keyId);
  if (!key) return false;
  const given = Buffer.from(signature);
  const expected = Buffer.from(signMail(keyId, key, mail));
  return given.length === expected.length && timingSafeEqual(given, expected);
}

/** docs/reference/proxy.md gives this form, for other languages, so it must never change. */
function signedText({ inboxId, position, message }: PlacedMail): string {
  const { envelope, origin, copy } = message;
  const { verified } = origin;
  let text =
    `entente-mail-1,${inboxId},${position},${message.acceptedAtMs},${message.expiresAtMs},` +
    `${message.receiverCount},${envelope.replyByMs},${message.addressing},${origin.trust},` +
    field(message.id) +
    field(message.traceparent) +
    field(origin.agent) +
    field(origin.dialect) +
    field(envelope.performative) +
    field(envelope.sender) +
    field(envelope.receiver) +
    field(envelope.replyWith) +
    field(envelope.inReplyTo) +
    field(envelope.conversationId) +
    field(envelope.language) +
    field(envelope.ontology) +
    field(envelope.layout) +
    valueField(envelope.content);
  for (const { name, value } of envelope.parameters) text += `p${field(name)}${valueField(value)}`;
  if (verified)
    text += `v${verified.trustLevel},${[verified.nameId, verified.principal, ...verified.delegates].map(field).join('')}`;
  if (copy)
    text += `c${copy.addressing},${copy.missedBefore},${[copy.receiverId, ...copy.receivers].map(field).join('')}`;
  return text;
}

function field(text: string): string {
  return `${Buffer.byteLength(text)}:${text}`;
}

function valueField(value: Value | null): string {
  if (!value) return '-';
  const { kqml, json, data, text } = value;
  let kinds = '';
  if (kqml !== undefined) kinds += `k${field(kqml)}`;
  if (json !== undefined) kinds += `j${field(json)}`;
  if (data !== undefined) kinds += `d${field(data.toString('base64'))}`;
  // A value of no kind is stored as empty text. One of two kinds is never accepted, so it fails here.
  return text === undefined && kinds
    ? kinds
    : `${kinds}${value.bare ? 'b' : 't'}${field(text ?? '')}`;
}

// Messages are stored as they travel, in protobuf. Version 0.1.0 stored a JSON array of fields by
// position, which is read until that mail is gone.
import {
  decodeMail,
  type Addressing,
  type Envelope,
  type Mail,
  type Origin,
  type Parameter,
  type Trust,
  type Value,
} from '@entente/contracts';
import type { Entry } from '../entry.js';

/** The two columns of a row that holds messages. */
export interface StoredBody {
  data: Buffer | null;
  json: string;
}

const ADDRESSINGS: Addressing[] = [
  'ADDRESSING_DIRECT',
  'ADDRESSING_GROUP',
  'ADDRESSING_BROADCAST',
  'ADDRESSING_SUBSCRIPTION',
  'ADDRESSING_COPY',
];
const TRUSTS: Trust[] = ['TRUST_UNSPECIFIED', 'TRUST_ASSERTED', 'TRUST_VERIFIED', 'TRUST_PLATFORM'];

type StoredValue = null | [kind: 'kqml' | 'text' | 'bare' | 'json' | 'data', text: string];

// prettier-ignore
type StoredEntry = [
  bytes: number, id: string, acceptedAtMs: number, expiresAtMs: number, addressing: number,
  receiverCount: number, traceparent: string, agent: string, trust: number, dialect: string,
  performative: string, sender: string, receiver: string, replyWith: string, inReplyTo: string,
  conversationId: string, replyByMs: number, language: string, ontology: string, layout: string,
  content: StoredValue, parameters: [string, StoredValue][],
  verified: [nameId: string, principal: string, trustLevel: number, delegates: string[]] | null,
  copy?: [
    addressing: number, receiverId: string, missedBefore: number, receivers?: string[],
    receiverIds?: string[],
  ] | 0,
  signature?: string | 0, screening?: [inboxId: number, names: string[]] | 0,
  noDeadline?: 1 | 0, aliases?: string[] | 0, promptedBy?: string | 0,
];

export function decodeBody({ data, json }: StoredBody): Entry[] {
  return data ? decodeMail(data) : (JSON.parse(json) as StoredEntry[]).map(decodeEntry);
}

function decodeEntry(stored: StoredEntry): Entry {
  // prettier-ignore
  const [
    bytes, id, acceptedAtMs, expiresAtMs, addressing, receiverCount, traceparent, agent, trust,
    dialect, performative, sender, receiver, replyWith, inReplyTo, conversationId, replyByMs,
    language, ontology, layout, content, parameters, verified, copy, signature, screening,
    noDeadline, aliases, promptedBy,
  ] = stored;
  // prettier-ignore
  const envelope: Envelope = {
    performative, sender, receiver, replyWith, inReplyTo, conversationId, replyByMs, language,
    ontology, layout, content: decodeValue(content),
    parameters: parameters.map(([name, value]): Parameter => ({ name, value: decodeValue(value) })),
  };
  const origin: Origin = { agent, trust: TRUSTS[trust] ?? 'TRUST_UNSPECIFIED', dialect };
  if (noDeadline) envelope.noDeadline = true;
  if (aliases) origin.aliases = { names: aliases };
  if (typeof promptedBy === 'string') origin.promptedBy = promptedBy;
  if (verified)
    origin.verified = {
      nameId: verified[0],
      principal: verified[1],
      trustLevel: verified[2],
      delegates: verified[3],
    };
  // prettier-ignore
  const message: Mail = {
    id, acceptedAtMs, expiresAtMs, origin, envelope, addressing: ADDRESSINGS[addressing]!,
    receiverCount, traceparent,
  };
  if (copy)
    message.copy = {
      addressing: ADDRESSINGS[copy[0]]!,
      receiverId: copy[1],
      missedBefore: copy[2],
      receivers: copy[3] ?? [],
      receiverIds: copy[4] ?? [],
    };
  if (signature) message.signature = signature;
  if (screening) message.screening = { inboxId: screening[0], names: screening[1] };
  return { message, bytes };
}

function decodeValue(stored: StoredValue): Value | null {
  if (!stored) return null;
  const [kind, text] = stored;
  if (kind === 'data') return { data: Buffer.from(text, 'base64'), bare: false };
  return kind === 'bare' ? { text, bare: true } : { [kind]: text, bare: false };
}

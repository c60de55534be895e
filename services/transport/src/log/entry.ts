import type {
  Addressing,
  Envelope,
  Mail,
  Origin,
  Parameter,
  Trust,
  Value,
} from '@entente/contracts';

/** A message in the store. One entry may stand in many inboxes. */
export interface Entry {
  readonly message: Mail;
  /** The size that limits go by. */
  readonly bytes: number;
  /** If it was read from a shared body that holds nothing else: that body's id. */
  readonly bodyId?: number;
}

/** A commit holds one per agent, so it keeps no message of its own. */
export class BroadcastCopy implements Entry {
  constructor(
    readonly original: Entry,
    readonly receiver: string,
  ) {}

  get bytes(): number {
    return this.original.bytes;
  }

  get message(): Mail {
    const { message } = this.original;
    return { ...message, envelope: { ...message.envelope, receiver: this.receiver } };
  }
}

/** What the copies of a broadcast have in common. Any other entry is its own original. */
export function originalOf(entry: Entry): Entry {
  return entry instanceof BroadcastCopy ? entry.original : entry;
}

/** The name that the broadcasts among one inbox's entries are addressed to, if there are any. */
export function broadcastReceiver(entries: readonly Entry[]): string | undefined {
  return entries.find((entry) => entry instanceof BroadcastCopy)?.receiver;
}

/** Undoes `originalOf`. */
export function addressedTo(receiver: string | undefined, originals: Entry[]): Entry[] {
  if (receiver === undefined) return originals;
  return originals.map((entry) =>
    entry.message.addressing === 'ADDRESSING_BROADCAST'
      ? new BroadcastCopy(entry, receiver)
      : entry,
  );
}

/** Consecutive entries of one inbox, stored together. */
export interface Row {
  first: number;
  entries: Entry[];
  bytes: number;
  /** The same array in all the rows that hold these very messages. */
  sharedEntries?: readonly Entry[];
}

export interface Placed {
  position: number;
  entry: Entry;
}

// The stored format is a JSON array of fields by position. Only ever add to the end of these lists.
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

export function encodeEntries(entries: readonly Entry[]): string {
  return JSON.stringify(entries.map(toStored));
}

function toStored(entry: Entry): StoredEntry {
  const { message } = entry;
  const { envelope, origin, copy, screening } = message;
  const { verified } = origin;
  // prettier-ignore
  return [
    entry.bytes, message.id, message.acceptedAtMs, message.expiresAtMs,
    ADDRESSINGS.indexOf(message.addressing), message.receiverCount, message.traceparent,
    origin.agent, TRUSTS.indexOf(origin.trust), origin.dialect,
    envelope.performative, envelope.sender, envelope.receiver, envelope.replyWith,
    envelope.inReplyTo, envelope.conversationId, envelope.replyByMs, envelope.language,
    envelope.ontology, envelope.layout, encodeValue(envelope.content),
    envelope.parameters.map(({ name, value }) => [name, encodeValue(value)]),
    verified ? [verified.nameId, verified.principal, verified.trustLevel, verified.delegates] : null,
    copy ? [
      ADDRESSINGS.indexOf(copy.addressing), copy.receiverId, copy.missedBefore, copy.receivers,
      copy.receiverIds,
    ] : 0,
    message.signature ?? 0, screening ? [screening.inboxId, screening.names] : 0,
    envelope.noDeadline ? 1 : 0, origin.aliases?.names ?? 0, origin.promptedBy ?? 0,
  ];
}

export function decodeEntries(text: string): Entry[] {
  return (JSON.parse(text) as StoredEntry[]).map(decodeEntry);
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

function encodeValue(value: Value | null): StoredValue {
  if (!value) return null;
  if (value.kqml !== undefined) return ['kqml', value.kqml];
  if (value.json !== undefined) return ['json', value.json];
  if (value.data !== undefined) return ['data', value.data.toString('base64')];
  return [value.bare ? 'bare' : 'text', value.text ?? ''];
}

function decodeValue(stored: StoredValue): Value | null {
  if (!stored) return null;
  const [kind, text] = stored;
  if (kind === 'data') return { data: Buffer.from(text, 'base64'), bare: false };
  return kind === 'bare' ? { text, bare: true } : { [kind]: text, bare: false };
}

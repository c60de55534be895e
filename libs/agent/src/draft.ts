import {
  createEnvelope,
  envelopeFromKqml,
  replyEnvelope,
  type Envelope,
  type Parameter,
} from '@entente/contracts';
import { parseMessage } from '@entente/kqml';
import { toValue } from './content.js';

export interface ReplyDraft {
  performative?: string | undefined;
  /** A string is text, a Uint8Array is bytes, the result of `kqml` is KQML, and the rest is JSON. */
  content?: unknown;
  language?: string | undefined;
  ontology?: string | undefined;
  /** Further parameters. Their values are mapped as content is. */
  parameters?: Record<string, unknown> | undefined;
}

/** A message to send. */
export interface Draft extends ReplyDraft {
  /** An agent or a group. Without one, the message goes to those who subscribe to it. */
  receiver?: string | undefined;
  conversationId?: string | undefined;
  replyWith?: string | undefined;
  inReplyTo?: string | undefined;
}

const REPLY_FIELDS = ['performative', 'content', 'language', 'ontology', 'parameters'];
const DRAFT_FIELDS = [...REPLY_FIELDS, 'receiver', 'conversationId', 'replyWith', 'inReplyTo'];

export class Reply {
  constructor(readonly draft: ReplyDraft) {}
}

/** For a handler to return or yield, when its answer needs more than content. */
export function reply(draft: ReplyDraft): Reply {
  checkFields(draft, REPLY_FIELDS);
  return new Reply(draft);
}

/** For a handler to return when no reply is to be sent, though one is expected. */
export const NO_REPLY: unique symbol = Symbol('NO_REPLY');

/** @param draft An object, or a whole message as KQML text. */
export function toEnvelope(draft: Draft | string, sender: string, performative: string): Envelope {
  if (typeof draft === 'string') {
    const envelope = envelopeFromKqml(parseMessage(draft));
    envelope.sender ||= sender;
    return envelope;
  }
  checkFields(draft, DRAFT_FIELDS);
  return createEnvelope({
    performative: draft.performative ?? performative,
    sender,
    receiver: draft.receiver,
    replyWith: draft.replyWith,
    inReplyTo: draft.inReplyTo,
    conversationId: draft.conversationId,
    ...bodyOf(draft),
  });
}

/** @param answer Content, or the result of `reply`. */
export function answerEnvelope(
  to: Envelope,
  sender: string,
  performative: string,
  answer: unknown,
): Envelope {
  const draft: ReplyDraft = answer instanceof Reply ? answer.draft : { content: answer };
  return replyEnvelope(to, {
    performative: draft.performative ?? performative,
    sender,
    ...bodyOf(draft),
  });
}

function bodyOf({ language, ontology, content, parameters }: ReplyDraft): Partial<Envelope> {
  return { language, ontology, content: toValue(content), parameters: toParameters(parameters) };
}

function toParameters(parameters: Record<string, unknown> | undefined): Parameter[] {
  if (!parameters) return [];
  return Object.entries(parameters)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => ({ name: name.replace(/^:/, ''), value: toValue(value) }));
}

/** A misspelled `receiver` would otherwise send the message to nobody, and seem to succeed. */
function checkFields(draft: unknown, known: string[]): void {
  if (typeof draft !== 'object' || draft === null)
    throw new TypeError('a message is an object such as { receiver, content }');
  for (const field in draft) {
    if (!known.includes(field))
      throw new TypeError(`a message has no field "${field}"; use ${known.join(', ')}`);
    const value = (draft as Record<string, unknown>)[field];
    if (value === undefined || field === 'content') continue;
    const expected = field === 'parameters' ? 'object' : 'string';
    if (typeof value !== expected)
      throw new TypeError(`"${field}" must be of type ${expected}, not ${typeof value}`);
  }
}

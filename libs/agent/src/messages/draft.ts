import { brand } from '@entente/brand';
import {
  BARE_MESSAGE,
  createEnvelope,
  envelopeFromKqml,
  FACILITATOR,
  fieldOf,
  PARTS,
  replyEnvelope,
  skillOf,
  skillParameter,
  WRAPS,
  type Envelope,
  type Parameter,
} from '@entente/contracts';
import { parseMessage } from '@entente/kqml';
import {
  checkBoolean,
  checkOptions,
  checkRecord,
  checkText,
  checkTime,
  oneOf,
  type Checks,
} from '../checks.js';
import { toValue } from './content.js';
import { kqml } from './kqml-value.js';
import { Message } from './message.js';
import { Parts } from './parts.js';

interface Body {
  performative?: string | undefined;
  /** A string is text, a Uint8Array is bytes, `kqml` makes KQML and `parts` several parts. The rest is JSON. */
  content?: unknown;
  language?: string | undefined;
  ontology?: string | undefined;
  /** Further parameters. Their values are mapped as content is. */
  parameters?: Record<string, unknown> | undefined;
}

export interface ReplyDraft extends Body {
  /** An A2A caller that waits for it gets it as a message, and no task. */
  bare?: boolean | undefined;
}

/** A message to send. */
export interface Draft extends Body {
  /** An agent or a group. Without one, the message goes to those who subscribe to it. */
  receiver?: string | undefined;
  /** Which of the receiver's skills it is for. The performative is then `request` unless one is given. */
  skill?: string | undefined;
  conversationId?: string | undefined;
  replyWith?: string | undefined;
  inReplyTo?: string | undefined;
  /** When the reply is due: a Date, or milliseconds since 1970. */
  replyBy?: Date | number | undefined;
}

const BODY_FIELDS: Checks<Body> = {
  performative: checkText,
  // Checked as it is converted.
  content: () => {},
  language: checkText,
  ontology: checkText,
  parameters: checkRecord,
};

const REPLY_FIELDS: Checks<ReplyDraft> = { ...BODY_FIELDS, bare: checkBoolean };

const DRAFT_FIELDS: Checks<Draft> = {
  ...BODY_FIELDS,
  receiver: checkText,
  skill: checkText,
  conversationId: checkText,
  replyWith: checkText,
  inReplyTo: checkText,
  replyBy: checkTime,
};

export class Reply {
  constructor(readonly draft: ReplyDraft) {}
}
brand(Reply, 'Reply');

/** For a handler to return or yield, when its answer needs more than content. */
export function reply(draft: ReplyDraft): Reply {
  checkOptions('a reply', draft, REPLY_FIELDS, 'field');
  return new Reply(draft);
}

/** For a handler to return when no reply is to be sent, though one is expected. */
export const NO_REPLY: unique symbol = Symbol.for('entente.NO_REPLY');

/** @param draft An object, or a whole message as KQML text. */
export function toEnvelope(draft: Draft | string, sender: string, performative: string): Envelope {
  if (typeof draft === 'string') {
    const envelope = envelopeFromKqml(parseMessage(checkText('message', draft)));
    envelope.sender ||= sender;
    return envelope;
  }
  checkDraft(draft);
  const isCall = draft.skill !== undefined && performative === 'tell';
  const envelope = createEnvelope(bodyOf(draft));
  envelope.performative = draft.performative ?? (isCall ? 'request' : performative);
  envelope.sender = sender;
  envelope.receiver = draft.receiver ?? '';
  envelope.replyWith = draft.replyWith ?? '';
  envelope.inReplyTo = draft.inReplyTo ?? '';
  envelope.conversationId = draft.conversationId ?? '';
  envelope.replyByMs = Math.ceil(Number(draft.replyBy ?? 0));
  if (draft.skill !== undefined) {
    if (draft.skill === '') throw new TypeError('"skill" must not be empty');
    if (skillOf(envelope) !== undefined)
      throw new TypeError("parameters.skill repeats the message's own skill");
    envelope.parameters.push(skillParameter(draft.skill));
  }
  return checkNoFieldTwice(envelope);
}

/** @param answer Content, a message that has it, or the result of `reply`. */
export function answerEnvelope(
  to: Envelope,
  sender: string,
  performative: string,
  answer: unknown,
): Envelope {
  const draft = draftOf(answer);
  const fields = { performative: draft.performative ?? performative, sender, ...bodyOf(draft) };
  return checkNoFieldTwice(replyEnvelope(to, fields));
}

/** A KQML reader would see the keyword twice, and might take either value. */
function checkNoFieldTwice(envelope: Envelope): Envelope {
  for (const { name } of envelope.parameters) {
    const field = fieldOf(`:${name}`);
    if (field && envelope[field])
      throw new TypeError(`parameters.${name} repeats the message's own :${name}`);
  }
  return envelope;
}

/** For progress and the like, which the platform addresses. It takes what `answerEnvelope` does. */
export function bodyEnvelope(answer: unknown): Envelope {
  const draft = draftOf(answer);
  return createEnvelope({ performative: draft.performative, ...bodyOf(draft) });
}

/** Throws what `answerEnvelope` would, for an answer that may turn out to go to nobody. */
export function checkAnswer(answer: unknown): void {
  bodyOf(draftOf(answer));
}

function draftOf(answer: unknown): ReplyDraft {
  if (answer instanceof Message) return relayed(answer).draft;
  return answer instanceof Reply ? answer.draft : { content: answer };
}

/** A message that is given as an answer stands for its content, exactly as that came. */
export function relayed(message: Message): Reply {
  const { envelope } = message.mail;
  const { language, ontology } = message;
  const parameters = envelope.parameters.filter(({ name }) => name.toLowerCase() === PARTS);
  const content = new Parts({ content: envelope.content, parameters });
  return new Reply({ content, language, ontology });
}

function bodyOf(draft: ReplyDraft): Partial<Envelope> {
  const { language, ontology, content, bare } = draft;
  const parameters = toParameters(draft.parameters);
  if (bare) parameters.push(BARE_MESSAGE);
  if (!(content instanceof Parts))
    return { language, ontology, content: toValue(content), parameters };
  parameters.unshift(...content.body.parameters);
  return { language, ontology, content: content.body.content, parameters };
}

function toParameters(parameters: Record<string, unknown> | undefined): Parameter[] {
  if (!parameters) return [];
  return Object.entries(parameters)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => ({
      name: checkText('parameters', name).replace(/^:/, ''),
      value: toValue(value, `parameters.${name}`),
    }));
}

/** A misspelled `receiver` would otherwise send the message to nobody, and seem to succeed. */
function checkDraft(draft: Draft): void {
  checkOptions('a message', draft, DRAFT_FIELDS, 'field');
}

export type Facilitation = `${'recommend' | 'broker' | 'recruit'}-${'one' | 'all'}`;

const checkFacilitation = oneOf(
  ...['recommend', 'broker', 'recruit'].flatMap((verb) => [`${verb}-one`, `${verb}-all`]),
);

/**
 * A message for the facilitator to find providers for, to pass to `ask`, `stream` or `send`.
 *
 * @param message Its performative is `request` unless one is given. Or a whole message as KQML.
 */
export function facilitated(how: Facilitation, message: Omit<Draft, 'receiver'> | string): Draft {
  checkFacilitation('how', how);
  if (typeof message === 'string')
    return { performative: how, receiver: FACILITATOR, content: kqml(message) };
  checkDraft(message);
  if ((message as Draft).receiver !== undefined)
    throw new TypeError('a message for the facilitator to find providers for names no receiver');
  const parameters = { ...message.parameters, [WRAPS]: message.performative ?? 'request' };
  return { ...message, performative: how, receiver: FACILITATOR, parameters };
}

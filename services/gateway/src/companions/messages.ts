// How Companions agents write what the gateway must understand, and what the directory's facilitator
// is asked in its place.
import {
  createEnvelope,
  expectsReply,
  hasPerformative,
  isPlatformName,
  kqmlValue,
  type Envelope,
} from '@entente/contracts';
import {
  isList,
  isString,
  KqmlError,
  sameWord,
  type Expression,
  type KqmlMessage,
} from '@entente/kqml';
import { readName } from '../spelling/spelling.js';

const SOCKET_URL = /^socket:\/\/.*?(?::(\d+))?\/?$/is;

/** In lower case, and without the package that a Lisp agent may put before it. */
export function verbOf({ performative }: KqmlMessage): string {
  return performative.slice(performative.lastIndexOf(':') + 1).toLowerCase();
}

/** Empty if the field is absent. In an `error`, agents write their own name as a string. */
export function nameIn(message: KqmlMessage, keyword: ':sender' | ':receiver'): string {
  const value = message.get(keyword);
  if (value === undefined) return '';
  return isString(value) ? value.string : readName(value);
}

/** `(register :sender N :receiver facilitator :content ("socket://HOST:PORT" nil nil PORT))` */
export function isRegistration(message: KqmlMessage): boolean {
  const receiver = nameIn(message, ':receiver');
  if (verbOf(message) !== 'register' || (receiver && !isPlatformName(receiver))) return false;
  const [url] = addressIn(message);
  return isString(url) && SOCKET_URL.test(url.string);
}

/** The host in a registration is left unread: clients put the facilitator's there. */
export function listenerPort(registration: KqmlMessage): number | undefined {
  const [url, , , port] = addressIn(registration);
  const inUrl = isString(url) ? SOCKET_URL.exec(url.string)?.[1] : undefined;
  const number = Number(typeof port === 'string' && /^\d+$/.test(port) ? port : inUrl);
  return number >= 1 && number <= 65_535 ? number : undefined;
}

function addressIn(registration: KqmlMessage): readonly Expression[] {
  const content = registration.get(':content');
  return isList(content) ? content : [];
}

const STREAMS = ['subscribe', 'monitor', 'stream-all', 'stream-about', 'standby', 'generator'];

/** `(tell :content :ok)` with no label, which says nothing but that some `tell` arrived. */
export function isIdleAcknowledgement(envelope: Envelope): boolean {
  return (
    sameWord(envelope.content?.kqml, ':ok') &&
    hasPerformative(envelope, 'tell', 'untell') &&
    !envelope.inReplyTo &&
    !envelope.replyWith
  );
}

/** An agent also answers what has no label, unless that is itself an answer. */
export function answersDueTo(envelope: Envelope): 'none' | 'one' | 'many' {
  if (hasPerformative(envelope, ...STREAMS)) return 'many';
  return envelope.inReplyTo && !expectsReply(envelope) ? 'none' : 'one';
}

/** The messages to send in place of this one, which is addressed to the facilitator. */
export function forFacilitator(message: KqmlMessage, envelope: Envelope): Envelope[] {
  if (isIdleAcknowledgement(envelope)) return [];
  const inner = innerMessage(message);
  if (inner && hasPerformative(envelope, 'advertise', 'unadvertise'))
    // With a label it would get an empty `reply`, which these agents answer with an error.
    return templatesFor(inner).map((template) => ({
      ...envelope,
      replyWith: '',
      content: kqmlValue(template.toString()),
    }));
  if (inner?.is('ask-all') && message.is('subscribe')) {
    const content = kqmlValue(message.without(':receiver').toString());
    const { sender, receiver, replyWith } = envelope;
    return [createEnvelope({ performative: 'recruit-all', sender, receiver, replyWith, content })];
  }
  return [envelope];
}

/** Agents advertise `ask-all` for what they serve as `ask-one`, so both are advertised. */
function templatesFor(advertised: KqmlMessage): KqmlMessage[] {
  const template = unaddressed(advertised);
  return template.is('ask-all') ? [template, template.withPerformative('ask-one')] : [template];
}

/** No question would cite the advertisement's label, so a template that did would match none. */
function unaddressed(message: KqmlMessage): KqmlMessage {
  const bare = (one: KqmlMessage): KqmlMessage => one.without(':receiver').without(':in-reply-to');
  const query = message.is('subscribe') ? innerMessage(message) : undefined;
  return query ? bare(message).embed(':content', bare(query)) : bare(message);
}

function innerMessage(message: KqmlMessage): KqmlMessage | undefined {
  try {
    return isList(message.get(':content')) ? message.embedded() : undefined;
  } catch (error) {
    if (error instanceof KqmlError) return undefined;
    throw error;
  }
}

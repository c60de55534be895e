// The message in which CASA hands another to a domain or a relay, to be passed on.
import { CasaMessage, quote, type CasaUrl } from '@entente/casa';
import { invalid } from '@entente/contracts';
import {
  formatArray,
  formatObject,
  markupOf,
  parseIn,
  printIn,
  readArray,
  textOf,
  type Markup,
} from './markup.js';

export const EVERYONE = '*';
const PROXY = 'proxy';
const MAX_RECIPIENTS = 1000;
/** Each recipient's copy is read and stored apart. */
const MAX_TOTAL_LENGTH = 64_000_000;

export interface Wrapped {
  /** URLs as they were written, or `EVERYONE` alone. */
  recipients: string[];
  /** The list was led by `+`, which CASA calls directed speech. */
  isDirected: boolean;
  inner: CasaMessage;
}

export function isWrapper(message: CasaMessage): boolean {
  return message.performative.toLowerCase() === PROXY && message.get('act') === PROXY;
}

export function unwrap(wrapper: CasaMessage): Wrapped {
  const [to, inner] = readArray(wrapper.get('content'))?.map(textOf) ?? [];
  if (!to || !inner)
    throw invalid('the content of a proxy must be an array of its recipients and a message');
  if (to.includes('(')) throw invalid('a recipient is Lisp, which is never evaluated');
  const words = to.split(/\s+/, MAX_RECIPIENTS + 2);
  const isDirected = words[0] === '+';
  const recipients = words.slice(Number(isDirected));
  if (recipients.length === 0 || recipients.length > MAX_RECIPIENTS)
    throw invalid(`a proxy must have from 1 to ${MAX_RECIPIENTS} recipients`);
  if (recipients.length > 1 && recipients.length * inner.length > MAX_TOTAL_LENGTH)
    throw invalid(`the copies of a proxy may have ${MAX_TOTAL_LENGTH} characters in all`);
  return { recipients, isDirected, inner: parseIn(markupOf(inner), inner) };
}

/** A relay puts itself in as the sender, so the true one goes in `reply-to` and `from`. */
export function wrap(message: CasaMessage, relay: CasaUrl, markup: Markup): CasaMessage {
  const sender = message.get('sender');
  const inner = message
    .with('reply-to', message.get('reply-to') ?? sender)
    .with('from', message.get('from') ?? sender);
  const className = markup === 'xml' ? 'casa.XMLMessage' : 'casa.KQMLMessage';
  const elements = [
    quote(message.get('receiver')!),
    formatObject(className, printIn(markup, inner)),
  ];
  return new CasaMessage(PROXY, [
    ['act', PROXY],
    ['receiver', relay.toString()],
    ['content', formatArray(elements)],
    ...['sender', 'reply-by', 'reply-with', 'conversation-id'].map(
      (key) => [key, message.get(key)] as const,
    ),
  ]);
}

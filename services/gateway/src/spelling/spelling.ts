// How the messages of a KQML dialect become envelopes, and envelopes become its text again.
import {
  envelopeFromKqml,
  isReserved,
  nameKey,
  PLAIN_SPELLING,
  printEnvelope,
  quoted,
  tagged,
  untagged,
  valueText,
  type Envelope,
  type KqmlSpelling,
  type Mail,
  type StringField,
} from '@entente/contracts';
import {
  isWord,
  KqmlError,
  parseExpression,
  print,
  sameWord,
  type Expression,
  type KqmlMessage,
  type KqmlOutline,
} from '@entente/kqml';
import { fromAlias, isPlainWord, toPlainWord } from './aliases.js';
import type { Packages } from './packages.js';
import { whyUnreadable } from './portable.js';

/** What legacy libraries look up. They do so at every position, values included. */
const LOOKED_UP =
  /^:(sender|receiver|reply-with|in-reply-to|reply-by|conversation-id|language|ontology|content|comment|code|from|to|force|name|group|x-.*)$/i;

/** A word with a package, which means something else as a string. */
const QUALIFIED = /^[A-Za-z][\w-]*::/;

/** Why mail cannot be written for its receiver. */
export class Unwritable extends Error {}

/** What is known of the legacy agent that will read a message. */
export interface Audience {
  /** None if its reader is not one that Lisp's rules bind. */
  packages: Packages | undefined;
  /** The name that it gave itself, which it can read however it is spelled. */
  name: string;
  /** It is known to write labels that are not plain words, and so must get them back unchanged. */
  hasOwnLabels: boolean;
}

export function readEnvelope(message: KqmlMessage | KqmlOutline): Envelope {
  return envelopeFromKqml(message, readField);
}

/** The agent or group that a legacy agent means by this expression. */
export function readName(value: Expression): string {
  return typeof value === 'string' ? (fromAlias(value) ?? readWord(value)) : tagged(value);
}

/** Whether a reply to this message, as `readEnvelope` gave it, must cite more than a plain word. */
export function hasOddLabels({ replyWith, conversationId }: Envelope): boolean {
  return replyWith.startsWith('kqml:') || conversationId.startsWith('kqml:');
}

/** For a message that came in by the reader's own dialect: it is written as it was read. */
export function printNative(envelope: Envelope): string {
  return printEnvelope(envelope, NATIVE_SPELLING);
}

/**
 * For a message from anywhere else: only what every reader accepts is written as it is. A lone word
 * that is not becomes a string. For any other expression, the result is an `Unwritable`.
 */
export function printForeign(envelope: Envelope, audience: Audience): string | Unwritable {
  const performative = toPlainWord(envelope.performative);
  const parameterKeys = new Set(envelope.parameters.map(({ name }) => `:${nameKey(name)}`));
  const isMistaken = (word: string): boolean =>
    word.startsWith(':') && (LOOKED_UP.test(word) || parameterKeys.has(nameKey(word)));
  const portableValue = (kqml: string): string => {
    const expression = expressionIn(kqml);
    if (expression === undefined) return quoted(kqml);
    const fault = whyUnreadable(expression, audience.packages);
    if (typeof expression === 'string' && !QUALIFIED.test(expression))
      return fault || isMistaken(expression) ? quoted(kqml) : expression;
    if (fault) throw new Unwritable(fault);
    return print(expression);
  };
  const isPortableLabel = (kqml: string): boolean =>
    !isMistaken(kqml) && !whyUnreadable(expressionIn(kqml)!, audience.packages);
  const spelling: KqmlSpelling = {
    keyword: foreignKeyword,
    value: (value) => (value.kqml ? portableValue(value.kqml) : quoted(valueText(value))),
    field(text, field) {
      if (isPlainWord(text)) return text;
      const kqml = untagged(text);
      if (isDescription(field)) {
        if (kqml !== undefined) return portableValue(kqml);
        return isWord(text) && isPortableLabel(text) ? text : quoted(text);
      }
      if (field === 'receiver' && sameWord(text, audience.name)) return nativeName(text);
      const isEcho = kqml !== undefined && (field === 'inReplyTo' || field === 'conversationId');
      if (!isEcho || isMistaken(kqml)) return toPlainWord(text);
      return audience.hasOwnLabels || isPortableLabel(kqml) ? kqml : toPlainWord(text);
    },
  };
  try {
    return printEnvelope({ ...envelope, performative }, spelling);
  } catch (error) {
    if (error instanceof Unwritable) return error;
    throw error;
  }
}

/** The reverse of `readName`. */
export function nativeName(name: string): string {
  if (isPlainWord(name)) return name;
  return untagged(name) ?? (isWord(name) && !fromAlias(name) ? name : toPlainWord(name));
}

const NATIVE_SPELLING: KqmlSpelling = {
  ...PLAIN_SPELLING,
  // It was printed from a parsed message, so it needs no second parse.
  value: (value) => value.kqml ?? quoted(valueText(value)),
  field(text, field) {
    if (isName(field)) return nativeName(text);
    return untagged(text) ?? (isDescription(field) ? text : toPlainWord(text));
  },
};

/** Its depth was checked when it was accepted. */
function expressionIn(kqml: string): Expression | undefined {
  try {
    return parseExpression(kqml, { maxDepth: Infinity });
  } catch (error) {
    if (error instanceof KqmlError) return undefined;
    throw error;
  }
}

function readField(value: Expression, field: StringField): string {
  if (typeof value !== 'string') return tagged(value);
  if (isPlainWord(value)) return value;
  if (isName(field)) return readName(value);
  // The tag tells a module's own odd label, when a reply cites it, from one that needs an alias.
  return isDescription(field) ? readWord(value) : (fromAlias(value) ?? tagged(value));
}

function readWord(word: string): string {
  return untagged(word) === undefined ? word : tagged(word);
}

function isName(field: StringField): boolean {
  return field === 'sender' || field === 'receiver';
}

function isDescription(field: StringField): boolean {
  return field === 'language' || field === 'ontology';
}

function foreignKeyword(name: string): string {
  return isReserved(`:${name}`) || !isPlainWord(name) ? `:x-${toPlainWord(name)}` : `:${name}`;
}

/** Node would write only the low byte of these, which may even be a quote. */
const BEYOND_LATIN1 = /[\u{100}-\u{10ffff}]/gu;

export function isLatin1(text: string): boolean {
  return text.search(BEYOND_LATIN1) < 0;
}

/** For our own comments, which are better approximated than lost. */
export function approximated(text: string): string {
  return text.replace(
    BEYOND_LATIN1,
    (character) => `U+${character.codePointAt(0)!.toString(16).toUpperCase().padStart(4, '0')}`,
  );
}

/** Mail as an agent of `dialect` reads it: as it was written if it comes from another of its kind. */
export function printMail(
  { envelope, origin }: Pick<Mail, 'envelope' | 'origin'>,
  dialect: string,
  audience: Audience,
): string | Unwritable {
  if (origin.dialect === dialect) return printNative(envelope);
  // The platform cites only what the agent itself wrote, perhaps on an earlier connection.
  return printForeign(
    envelope,
    origin.trust === 'TRUST_PLATFORM' ? { ...audience, hasOwnLabels: true } : audience,
  );
}

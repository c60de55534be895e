import {
  checkExpression,
  isList,
  isString,
  isWord,
  parseExpression,
  parseMessage,
  print,
  type Expression,
  type KqmlMessage,
  type KqmlOutline,
} from '@entente/kqml';
import { createEnvelope, kqmlValue, textValue, valueText } from './envelope.js';
import type { Envelope, Value } from './generated/types.js';
import { fieldOf, QUOTED_MARK, slotsFor } from './kqml-layout.js';
import type { Slot, StringField } from './kqml-layout.js';

export type { StringField };

/** How one kind of reader wants an envelope's parts written. Every result is KQML text. */
export interface KqmlSpelling {
  /** `wasQuoted`: the sender wrote a string, though the text could be a word. */
  field(text: string, field: StringField, wasQuoted?: boolean): string;
  value(value: Value): string;
  keyword(name: string): string;
}

const TAG = 'kqml:';

/** Keeps any expression in a string field, for `untagged` to give back. */
export function tagged(expression: Expression): string {
  return TAG + print(expression);
}

/** The KQML text that `tagged` was given, or undefined if this is not its result. */
export function untagged(text: string): string | undefined {
  if (!text.startsWith(TAG)) return undefined;
  try {
    return print(parseExpression(text.slice(TAG.length)));
  } catch {
    return undefined;
  }
}

export function quoted(text: string): string {
  return print({ string: text });
}

/** Depth is checked when a message is accepted, against a limit that may since have changed. */
const ANY_DEPTH = { maxDepth: Infinity };

function isExpression(text: string): boolean {
  try {
    checkExpression(text, ANY_DEPTH);
    return true;
  } catch {
    return false;
  }
}

function barred(text: string): string {
  return `|${text.replace(/[\\|]/g, '\\$&')}|`;
}

/** For people and for patterns: everything that can keep to its place is written as it is. */
export const PLAIN_SPELLING: KqmlSpelling = {
  field: (text, _, wasQuoted) =>
    untagged(text) ?? (!wasQuoted && isWord(text) ? text : quoted(text)),
  value: (value) =>
    value.kqml && isExpression(value.kqml) ? value.kqml : quoted(valueText(value)),
  keyword: (name) => (isWord(`:${name}`) ? `:${name}` : `:${barred(name)}`),
};

function readPlainField(value: Expression): string {
  const text = isString(value) ? value.string : value;
  const isPlain = typeof text === 'string' && text !== '' && untagged(text) === undefined;
  return isPlain ? text : tagged(value);
}

export function expressionValue(expression: Expression): Value {
  return isString(expression) ? textValue(expression.string) : kqmlValue(print(expression));
}

/** `readField` must not give an empty string, which stands for an absent field. */
export function envelopeFromKqml(
  message: KqmlMessage | KqmlOutline,
  readField: (value: Expression, field: StringField) => string = readPlainField,
): Envelope {
  const { elements } = message;
  const envelope = createEnvelope({ performative: message.performative });
  const layout: string[] = [];
  let hasReplyBy = false;
  for (let index = 1; index < elements.length; index += 2) {
    const keyword = elements[index] as string;
    const value = elements[index + 1] as Expression;
    let field = fieldOf(keyword);
    layout.push(keyword);
    if (field === 'replyByMs') {
      // The first of two equal keywords wins, even if it holds no time.
      if (hasReplyBy || !isEpochMs(value)) field = undefined;
      hasReplyBy = true;
    }
    if (field === undefined || envelope[field]) {
      envelope.parameters.push({ name: keyword.slice(1), value: expressionValue(value) });
    } else if (field === 'content') envelope.content = contentAt(message, index + 1);
    else if (field === 'replyByMs') envelope.replyByMs = Number(value);
    else {
      envelope[field] = readField(value, field);
      if (isString(value) && isWord(envelope[field])) layout.push(QUOTED_MARK);
    }
  }
  envelope.layout = layout.join(' ');
  return envelope;
}

/** Text that this process has parsed, so its syntax is sound. No call from outside yields one. */
export class ParsedKqml implements Value {
  readonly bare = false;

  constructor(readonly kqml: string) {}
}

/** A list is cut out of the message's own text, which is quicker than printing it again. */
function contentAt(message: KqmlMessage | KqmlOutline, index: number): Value {
  const { elements } = message;
  if (!isList(elements[index])) return expressionValue(elements[index]!);
  const text = message.toString();
  let [start, end] = [1, text.length - 1];
  for (let at = 0; at < elements.length; at++) {
    if (at === index) continue;
    const element = elements[at]!;
    const width = (typeof element === 'string' ? element : print(element)).length + 1;
    if (at < index) start += width;
    else end -= width;
  }
  return new ParsedKqml(text.slice(start, end));
}

function isEpochMs(value: Expression): boolean {
  return typeof value === 'string' && /^[1-9]\d{11,14}$/.test(value);
}

/** Follows the layout as far as it goes, and adds at the end what it leaves out. */
export function printEnvelope(envelope: Envelope, spelling: KqmlSpelling = PLAIN_SPELLING): string {
  const { performative, parameters } = envelope;
  let text = `(${isWord(performative) ? performative : barred(performative)}`;
  let next = 0;
  for (const slot of slotsFor(envelope.layout)) {
    const value = printField(envelope, slot, spelling);
    if (value) text += slot.spaced + value;
    else if (next < parameters.length && slot.name === parameters[next]!.name)
      text += printParameter(envelope, next++, spelling);
  }
  while (next < parameters.length) text += printParameter(envelope, next++, spelling);
  // Legacy readers have no type for bytes, so say what the string holds.
  return envelope.content?.data ? `${text} :x-encoding base64)` : `${text})`;
}

export function envelopeToKqml(envelope: Envelope): KqmlMessage {
  return parseMessage(printEnvelope(envelope), ANY_DEPTH);
}

function printField(envelope: Envelope, slot: Slot, spelling: KqmlSpelling): string | undefined {
  const { field, wasQuoted } = slot;
  if (field === undefined) return undefined;
  if (field === 'content') return envelope.content ? spelling.value(envelope.content) : undefined;
  if (field === 'replyByMs') return envelope.replyByMs ? String(envelope.replyByMs) : undefined;
  return envelope[field] ? spelling.field(envelope[field], field, wasQuoted) : undefined;
}

function printParameter(envelope: Envelope, index: number, spelling: KqmlSpelling): string {
  const { name, value } = envelope.parameters[index]!;
  return ` ${spelling.keyword(name)} ${spelling.value(value ?? textValue(''))}`;
}

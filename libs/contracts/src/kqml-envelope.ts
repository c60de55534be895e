import {
  isString,
  isWord,
  parseExpression,
  parseMessage,
  print,
  type Expression,
  type KqmlMessage,
} from '@entente/kqml';
import { createEnvelope, kqmlValue, textValue, valueText } from './envelope.js';
import type { Envelope, Value } from './generated/types.js';

/** The envelope's string fields, by their keywords, in the order they are written by default. */
const STRING_FIELDS = {
  ':sender': 'sender',
  ':receiver': 'receiver',
  ':reply-with': 'replyWith',
  ':in-reply-to': 'inReplyTo',
  ':conversation-id': 'conversationId',
  ':language': 'language',
  ':ontology': 'ontology',
} as const;

export type StringField = (typeof STRING_FIELDS)[keyof typeof STRING_FIELDS];
type Field = StringField | 'replyByMs' | 'content';

const FIELDS = new Map<string, Field>([
  ...Object.entries(STRING_FIELDS),
  [':reply-by', 'replyByMs'],
  [':content', 'content'],
]);

/** How one kind of reader wants an envelope's parts written. Every result is KQML text. */
export interface KqmlSpelling {
  field(text: string, field: StringField): string;
  value(value: Value): string;
  /** `isReserved`: the name is also that of a typed field. */
  keyword(name: string, isReserved: boolean): string;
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

/** For people and for patterns: everything is written as it is. */
export const PLAIN_SPELLING: KqmlSpelling = {
  field: (text) => untagged(text) ?? (isWord(text) ? text : quoted(text)),
  value: (value) => value.kqml ?? quoted(valueText(value)),
  keyword: (name) => `:${name}`,
};

function readPlainField(value: Expression): string {
  if (typeof value === 'string') return value;
  return isString(value) && value.string !== '' ? value.string : tagged(value);
}

export function expressionValue(expression: Expression): Value {
  return isString(expression) ? textValue(expression.string) : kqmlValue(print(expression));
}

/** `readField` must not give an empty string, which stands for an absent field. */
export function envelopeFromKqml(
  message: KqmlMessage,
  readField: (value: Expression, field: StringField) => string = readPlainField,
): Envelope {
  const { elements } = message;
  const envelope = createEnvelope({ performative: message.performative });
  const keywords: string[] = [];
  for (let index = 1; index < elements.length; index += 2) {
    const keyword = elements[index] as string;
    const value = elements[index + 1] as Expression;
    const field = FIELDS.get(keyword) ?? FIELDS.get(keyword.toLowerCase());
    keywords.push(keyword);
    if (field === undefined || envelope[field] || (field === 'replyByMs' && !isEpochMs(value))) {
      envelope.parameters.push({ name: keyword.slice(1), value: expressionValue(value) });
    } else if (field === 'content') envelope.content = expressionValue(value);
    else if (field === 'replyByMs') envelope.replyByMs = Number(value);
    else envelope[field] = readField(value, field);
  }
  envelope.layout = keywords.join(' ');
  return envelope;
}

function isEpochMs(value: Expression): boolean {
  return typeof value === 'string' && /^[1-9]\d{11,14}$/.test(value);
}

/** Follows the layout as far as it goes, and adds at the end what it leaves out. */
export function printEnvelope(envelope: Envelope, spelling: KqmlSpelling = PLAIN_SPELLING): string {
  const { parameters } = envelope;
  const slots = slotsFor(envelope.layout);
  let text = `(${envelope.performative}`;
  let next = 0;
  for (const { keyword, field } of slots) {
    const value = field && printField(envelope, field, spelling);
    if (value) text += ` ${keyword} ${value}`;
    else if (keyword.slice(1) === parameters[next]?.name)
      text += printParameter(envelope, next++, spelling);
  }
  while (next < parameters.length) text += printParameter(envelope, next++, spelling);
  // Legacy readers have no type for bytes, so say what the string holds.
  return envelope.content?.data ? `${text} :x-encoding base64)` : `${text})`;
}

export function envelopeToKqml(envelope: Envelope): KqmlMessage {
  // Its depth was checked when it was accepted, against a limit that may since have changed.
  return parseMessage(printEnvelope(envelope), { maxDepth: Infinity });
}

function printField(envelope: Envelope, field: Field, spelling: KqmlSpelling): string | undefined {
  if (field === 'content') return envelope.content ? spelling.value(envelope.content) : undefined;
  if (field === 'replyByMs') return envelope.replyByMs ? String(envelope.replyByMs) : undefined;
  return envelope[field] ? spelling.field(envelope[field], field) : undefined;
}

function printParameter(envelope: Envelope, index: number, spelling: KqmlSpelling): string {
  const { name, value } = envelope.parameters[index]!;
  const keyword = spelling.keyword(name, FIELDS.has(`:${name.toLowerCase()}`));
  return ` ${keyword} ${spelling.value(value ?? textValue(''))}`;
}

/** A place in a printed message. Each typed field has exactly one, ahead of any namesake. */
interface Slot {
  keyword: string;
  field: Field | undefined;
}

/** Agents use a few layouts over and over. */
const slotCache = new Map<string, Slot[]>();
const MAX_CACHED_LAYOUTS = 1000;
const MAX_CACHED_LAYOUT_LENGTH = 500;

function slotsFor(layout: string): Slot[] {
  let slots = slotCache.get(layout);
  if (slots) return slots;
  const placed = new Set<Field | undefined>();
  // A keyword with a space between bars falls apart here, which only costs it its place.
  slots = layout
    .split(' ')
    .filter(Boolean)
    .map((keyword) => {
      const field = /^[ -~]+$/.test(keyword) ? FIELDS.get(keyword.toLowerCase()) : undefined;
      const slot = { keyword, field: placed.has(field) ? undefined : field };
      placed.add(field);
      return slot;
    });
  for (const [keyword, field] of FIELDS) if (!placed.has(field)) slots.push({ keyword, field });
  if (slotCache.size >= MAX_CACHED_LAYOUTS) slotCache.clear();
  if (layout.length <= MAX_CACHED_LAYOUT_LENGTH) slotCache.set(layout, slots);
  return slots;
}

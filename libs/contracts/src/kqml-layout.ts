import { isString, parseExpression, type Expression } from '@entente/kqml';
import { LRUCache } from 'lru-cache';

/** The envelope's typed fields, by their keywords, in the order they are written by default. */
const KEYWORDS = {
  ':sender': 'sender',
  ':receiver': 'receiver',
  ':reply-with': 'replyWith',
  ':in-reply-to': 'inReplyTo',
  ':conversation-id': 'conversationId',
  ':language': 'language',
  ':ontology': 'ontology',
  ':reply-by': 'replyByMs',
  ':content': 'content',
} as const;

type Field = (typeof KEYWORDS)[keyof typeof KEYWORDS];
export type StringField = Exclude<Field, 'replyByMs' | 'content'>;

const FIELDS = new Map<string, Field>(Object.entries(KEYWORDS));

/** In a layout, follows a keyword whose value was a string that could pass for a word. */
export const QUOTED_MARK = '""';

/** The typed field that this keyword spells, in any ASCII case. */
export function fieldOf(keyword: string): Field | undefined {
  return FIELDS.get(keyword) ?? FIELDS.get(keyword.toLowerCase());
}

/** KQML compares words in upper case, where `:ſender` is `:sender` too. */
function fold(keyword: string): string {
  return keyword.toUpperCase().toLowerCase();
}

/** Whether a reader could take this keyword for that of a typed field. */
export function isReserved(keyword: string): boolean {
  return FIELDS.has(fold(keyword));
}

/** A place in a printed message. Each typed field has exactly one, ahead of any namesake. */
export interface Slot {
  /** Its keyword, without the colon. */
  name: string;
  /** Its keyword, between spaces. */
  spaced: string;
  field: Field | undefined;
  wasQuoted: boolean;
}

function slot(keyword: string, field?: Field, wasQuoted = false): Slot {
  return { name: keyword.slice(1), spaced: ` ${keyword} `, field, wasQuoted };
}

/** Agents use a few layouts over and over. */
const slotCache = new LRUCache<string, readonly Slot[]>({ max: 1000 });
const MAX_CACHED_LAYOUT_LENGTH = 500;

export function slotsFor(layout: string): readonly Slot[] {
  let slots = slotCache.get(layout);
  if (slots) return slots;
  slots = toSlots(readLayout(layout));
  if (layout.length <= MAX_CACHED_LAYOUT_LENGTH) slotCache.set(layout, slots);
  return slots;
}

/** A sender may put anything in a layout. One that makes no sense is the same as none. */
function readLayout(layout: string): readonly Expression[] {
  try {
    return parseExpression(`(${layout})`, { maxDepth: 1 }) as readonly Expression[];
  } catch {
    return [];
  }
}

function toSlots(layout: readonly Expression[]): Slot[] {
  const slots: Slot[] = [];
  const unplaced = new Map(FIELDS);
  layout.forEach((keyword, at) => {
    if (typeof keyword !== 'string' || !keyword.startsWith(':')) return;
    const folded = fold(keyword);
    const field = unplaced.get(folded);
    unplaced.delete(folded);
    if (field === undefined) slots.push(slot(keyword));
    else if (fieldOf(keyword)) slots.push(slot(keyword, field, isString(layout[at + 1])));
    else slots.push(slot(folded, field), slot(keyword));
  });
  for (const [keyword, field] of unplaced) slots.push(slot(keyword, field));
  return slots;
}

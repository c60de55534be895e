// A pattern is compiled to a flat list of probes, each of which looks at one element of a message.
// A single pattern runs its probes in order; the index shares them between patterns in a tree.
import { isList, isQuotation, isString, type Expression } from './expression.js';
import { isKeyword, sameWord } from './word.js';

export interface MatchContext {
  /** All the groups that hold this name, in upper case. The name is passed as the message spells it. */
  groupsOf(name: string): readonly string[];
}

/** A position in a list, or a keyword in upper case. A quotation holds its expression at 0. */
export type Place = number | string;

/**
 * Something true of an element: its word in upper case, its string behind a `"`, its quotation
 * mark, its length as a list, or one of the two constants below. No word is spelled like the others.
 */
export type Trait = string | number;
export const ANYTHING: Trait = '';
export const ANY_LIST: Trait = '(';

/** The element that probe `n` finds goes in slot `n`. The first probe finds the message itself. */
export const MESSAGE_SLOT = 0;

export interface Probe {
  /** The slot of the list or quotation to look in. */
  readonly slot: number;
  /** Where that list's keywords start. Unused if the place is a position. */
  readonly keysFrom: number;
  readonly place: Place;
  readonly trait: Trait;
}

/** The place of the first probe, which looks at the message as a whole. */
export const ITSELF: Place = -1;

export function elementAt(
  parent: Expression,
  keysFrom: number,
  place: Place,
): Expression | undefined {
  if (place === ITSELF) return parent;
  if (!isList(parent)) return isQuotation(parent) ? parent.of : undefined;
  if (typeof place === 'number') return parent[place];
  for (let at = nextKey(parent, keysFrom); at < parent.length; at = nextKey(parent, at + 2)) {
    if (sameWord(parent[at], place)) return parent[at + 1];
  }
  return undefined;
}

/** Every keyword that `elementAt` would find in a list, with its value. */
export function keyedElements(
  list: readonly Expression[],
  keysFrom: number,
): Map<Place, Expression> {
  const found = new Map<Place, Expression>();
  for (let at = nextKey(list, keysFrom); at + 1 < list.length; at = nextKey(list, at + 2)) {
    const keyword = (list[at] as string).toUpperCase();
    if (!found.has(keyword)) found.set(keyword, list[at + 1] as Expression);
  }
  return found;
}

/** Content may mix plain elements in with its keywords, as in `(seen twice :who kim)`. */
function nextKey(list: readonly Expression[], at: number): number {
  while (at < list.length && !isKeyword(list[at])) at++;
  return at;
}

/** Whether a place in the message itself holds the sender, which its groups' names also match. */
export function isSenderPlace(elements: readonly Expression[], place: Place): boolean {
  if (typeof place === 'string') return place === ':SENDER';
  return place > 0 && place % 2 === 0 && sameWord(elements[place - 1], ':sender');
}

/** Each trait once. Pass `context` only for the sender. */
export function traitsOf(element: Expression, context: MatchContext | undefined): Trait[] {
  if (typeof element === 'string') {
    const traits = [element.toUpperCase(), ANYTHING];
    return context ? [...new Set([...traits, ...context.groupsOf(element)])] : traits;
  }
  if (isList(element)) return [ANY_LIST, element.length, ANYTHING];
  return [isString(element) ? stringTrait(element.string) : element.quote, ANYTHING];
}

export function stringTrait(contents: string): Trait {
  return `"${contents}`;
}

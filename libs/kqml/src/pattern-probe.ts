// A pattern is compiled to a flat list of probes, each of which looks at one element of a message.
// A single pattern runs its probes in order; the index shares them between patterns in a tree.
import { comparable, sameWord } from './word.js';
import { isList, isQuotation, type Expression } from './expression.js';
import { valueOfKeyword } from './keywords.js';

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
  return typeof place === 'number' ? parent[place] : valueOfKeyword(parent, keysFrom, place);
}

/** What is true of one message's elements. */
export class Traits {
  readonly elements: readonly Expression[];
  readonly #context: MatchContext | undefined;
  /** By name. A message may give `:sender` more than once. */
  #ofSenders: Map<string, Trait[]> | undefined;

  constructor(elements: readonly Expression[], context: MatchContext | undefined) {
    this.elements = elements;
    this.#context = context;
  }

  /** Each trait once, of the element that was found at this place. */
  of(element: Expression, slot: number, place: Place): Trait[] {
    if (isList(element)) return [ANY_LIST, element.length, ANYTHING];
    if (isQuotation(element)) return [element.quote, ANYTHING];
    const traits = [comparable(element, this.elements), ANYTHING];
    if (!this.#context || typeof element !== 'string' || !this.#isSender(slot, place))
      return traits;
    const known = (this.#ofSenders ??= new Map<string, Trait[]>());
    if (!known.has(element))
      known.set(element, [...new Set([...traits, ...this.#context.groupsOf(element)])]);
    return known.get(element)!;
  }

  /** The message's own sender is also matched by its groups' names. */
  #isSender(slot: number, place: Place): boolean {
    if (slot !== MESSAGE_SLOT) return false;
    if (typeof place === 'string') return place === ':SENDER';
    return place > 0 && place % 2 === 0 && sameWord(this.elements[place - 1], ':sender');
  }
}

import { isList, type Expression } from './expression.js';
import { excerpt, malformed } from './faults.js';
import { toError } from './kqml-error.js';
import type { KqmlMessage } from './message.js';
import { parseExpression } from './parse.js';
import { compilePattern } from './pattern-compiler.js';
import { MESSAGE_SLOT, elementAt, isSenderPlace, traitsOf } from './pattern-probe.js';
import type { MatchContext, Probe } from './pattern-probe.js';
import { print, printFolded } from './print.js';

/** Gives the index a pattern's probes without making them public. None if it can never match. */
export let probesOf: (pattern: Pattern) => readonly Probe[] | undefined;

/** A subscription pattern in the TRIPS notation, such as `(request &key :content (weigh . *))`. */
export class Pattern {
  /** Equal for patterns that differ only in spacing or in the case of words. */
  readonly key: string;
  readonly #expression: Expression;
  readonly #probes: readonly Probe[] | undefined;

  static {
    probesOf = (pattern) => pattern.#probes;
  }

  /** Throws a `KqmlError` unless this is a printable list. One that can never match is accepted. */
  constructor(expression: Expression) {
    if (!isList(expression)) {
      throw toError(malformed(`pattern is not a list: ${excerpt(print(expression))}`));
    }
    this.key = printFolded(expression);
    this.#expression = expression;
    this.#probes = compilePattern(expression);
  }

  static parse(text: string): Pattern {
    return new Pattern(parseExpression(text));
  }

  matches(message: KqmlMessage, context?: MatchContext): boolean {
    if (this.#probes === undefined) return false;
    const { elements } = message;
    const slots: Expression[] = [elements];
    return this.#probes.every(({ slot, keysFrom, place, trait }, index) => {
      const element = elementAt(slots[slot] as Expression, keysFrom, place);
      if (element === undefined) return false;
      slots[index] = element;
      const isSender = slot === MESSAGE_SLOT && isSenderPlace(elements, place);
      return traitsOf(element, isSender ? context : undefined).includes(trait);
    });
  }

  toString(): string {
    return print(this.#expression);
  }
}

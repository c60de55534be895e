import { isList, type Expression } from './expression.js';
import { excerpt, malformed } from './faults.js';
import { toError } from './kqml-error.js';
import type { KqmlMessage } from './message.js';
import { PackedProbes } from './packed-probes.js';
import { parseExpression } from './parse.js';
import { compilePattern } from './pattern-compiler.js';
import { elementAt, Traits, type MatchContext, type Probe } from './pattern-probe.js';
import { print, printFolded } from './print.js';

/** Nearly every message that a longer pattern does not match has failed one of this many probes. */
const MAX_FIRST_PROBES = 24;

/** What the index needs of a pattern. */
export interface Compiled {
  readonly firstProbes: readonly Probe[];
  /** There are no more probes than those. */
  readonly isShort: boolean;
  matches(traits: Traits): boolean;
}

/** Keeps that from being public. Undefined for a pattern that can never match. */
export let compiledOf: (pattern: Pattern) => Compiled | undefined;

/** A subscription pattern in the TRIPS notation, such as `(request &key :content (weigh . *))`. */
export class Pattern {
  readonly #text: string;
  readonly #compiled: Compiled | undefined;
  #key: string | undefined;

  static {
    compiledOf = (pattern) => pattern.#compiled;
  }

  /** Throws a `KqmlError` unless this is a printable list. One that can never match is accepted. */
  constructor(expression: Expression) {
    if (!isList(expression)) {
      throw toError(malformed(`pattern is not a list: ${excerpt(print(expression))}`));
    }
    this.#text = inOnePiece(print(expression));
    const probes = compilePattern(expression);
    this.#compiled = probes && new CompiledPattern(this.#text, probes);
  }

  static parse(text: string): Pattern {
    return new Pattern(parseExpression(text));
  }

  /** Equal for patterns that differ only in spacing or in the case of words. */
  get key(): string {
    return (this.#key ??= inOnePiece(printFolded(listIn(this.#text))));
  }

  matches(message: KqmlMessage, context?: MatchContext): boolean {
    return this.#compiled?.matches(new Traits(message.elements, context)) ?? false;
  }

  toString(): string {
    return this.#text;
  }
}

class CompiledPattern implements Compiled {
  readonly firstProbes: readonly Probe[];
  readonly isShort: boolean;
  readonly #text: string;
  /** Made when a message first gets that far. */
  #allProbes: PackedProbes | undefined;

  constructor(text: string, probes: readonly Probe[]) {
    this.firstProbes = probes.slice(0, MAX_FIRST_PROBES);
    this.isShort = probes.length <= MAX_FIRST_PROBES;
    this.#text = text;
  }

  matches(traits: Traits): boolean {
    const slots: Expression[] = [traits.elements];
    const passes = ({ slot, keysFrom, place, trait }: Probe, index: number): boolean => {
      const element = elementAt(slots[slot] as Expression, keysFrom, place);
      if (element === undefined) return false;
      slots[index] = element;
      return traits.of(element, slot, place).includes(trait);
    };
    if (!this.firstProbes.every(passes)) return false;
    if (this.isShort) return true;
    this.#allProbes ??= new PackedProbes(compilePattern(listIn(this.#text))!);
    return this.#allProbes.every(passes);
  }
}

function listIn(text: string): readonly Expression[] {
  return parseExpression(text, { maxDepth: Infinity }) as readonly Expression[];
}

/** V8 keeps text that was built by appending as a tree, at 32 bytes a part, until it is searched. */
function inOnePiece(text: string): string {
  return text.slice(text.indexOf('('));
}

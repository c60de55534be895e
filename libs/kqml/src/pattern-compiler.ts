import { comparable, isKeyword, sameWord } from './word.js';
import { isList, isString, type Expression } from './expression.js';
import {
  ANY_LIST,
  ANYTHING,
  ITSELF,
  MESSAGE_SLOT,
  type Place,
  type Probe,
  type Trait,
} from './pattern-probe.js';

/** A part of the pattern, and where in a message it applies. */
interface Part extends Omit<Probe, 'trait'> {
  readonly pattern: Expression;
}

interface Reading {
  readonly trait: Trait;
  /** The patterns for the elements at positions 0, 1 and so on. */
  readonly fixed?: readonly Expression[];
  /** Keywords and their patterns, alternating. */
  readonly keyed?: readonly Expression[];
}

/** The probes that a matching message passes, or `undefined` if no message can match. */
export function compilePattern(pattern: readonly Expression[]): Probe[] | undefined {
  if (isList(pattern[0])) return undefined;
  const probes: Probe[] = [];
  // The list grows as it is walked, breadth first, so that depth needs no recursion.
  const parts: Part[] = [{ slot: MESSAGE_SLOT, keysFrom: 0, place: ITSELF, pattern }];
  for (const part of parts) {
    const reading = read(part.pattern);
    if (reading === undefined) return undefined;
    const { trait, fixed = [], keyed = [] } = reading;
    const slot = probes.length;
    probes.push({ slot: part.slot, keysFrom: part.keysFrom, place: part.place, trait });

    fixed.forEach((inner, place) => parts.push({ slot, keysFrom: 0, place, pattern: inner }));
    for (let at = 0; at < keyed.length; at += 2) {
      const keyword = keyed[at];
      const inner = keyed[at + 1];
      if (!isKeyword(keyword) || inner === undefined) return undefined;
      const place: Place = keyword.toUpperCase();
      if (!asksNothing(inner)) parts.push({ slot, keysFrom: fixed.length, place, pattern: inner });
    }
  }
  return probes;
}

/** TRIPS makes no test of `(* . *)`: it passes a word, and even a keyword that is absent. */
function asksNothing(pattern: Expression): boolean {
  if (!isList(pattern) || pattern.length !== 3) return false;
  return pattern[0] === '*' && pattern[1] === '.' && pattern[2] === '*';
}

function read(pattern: Expression): Reading | undefined {
  if (pattern === '*' || asksNothing(pattern)) return { trait: ANYTHING };
  if (typeof pattern === 'string' || isString(pattern)) return { trait: comparable(pattern) };
  if (isList(pattern)) return readList(pattern);
  return { trait: pattern.quote, fixed: [pattern.of] };
}

function readList(pattern: readonly Expression[]): Reading | undefined {
  const items = spliceTails(pattern);
  const keyAt = items.findIndex((item) => sameWord(item, '&key'));
  if (keyAt >= 0) {
    if (pattern.includes('.')) return undefined;
    return { trait: ANY_LIST, fixed: items.slice(0, keyAt), keyed: items.slice(keyAt + 1) };
  }
  const isOpenEnded = items.at(-2) === '.' && items.at(-1) === '*';
  if (isOpenEnded) return { trait: ANY_LIST, fixed: items.slice(0, -2) };
  return { trait: items.length, fixed: items };
}

/** As in Lisp, `(a . (b c))` is `(a b c)`. */
function spliceTails(list: readonly Expression[]): Expression[] {
  const pieces: (readonly Expression[])[] = [];
  for (let tail = list.at(-1); list.at(-2) === '.' && isList(tail); tail = list.at(-1)) {
    pieces.push(list.slice(0, -2));
    list = tail;
  }
  return [...pieces, list].flat();
}

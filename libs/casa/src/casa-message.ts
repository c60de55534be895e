export const PERFORMATIVE_KEY = 'performative';
/** Past this many keys, searching them for each new one would let a long message take for ever. */
const MAX_SEARCHED = 32;

/**
 * An immutable map of raw values: quotes and escapes are part of a value, as on the wire.
 *
 * Keys ignore case, and the last duplicate's value stands under the first spelling. CASA keeps the
 * performative in the same map, so the key `performative` reads and replaces it.
 */
export class CasaMessage {
  readonly performative: string;
  /** These three are parallel, which makes a copy cheap. */
  private readonly foldedKeys: string[] = [];
  private readonly keys: string[] = [];
  private readonly values: string[] = [];

  /** Parameters whose value is `undefined` are left out. */
  constructor(
    performative: string,
    parameters: Iterable<readonly [string, string | undefined]> = [],
  ) {
    this.performative = performative;
    const { foldedKeys, keys, values } = this;
    let places: Map<string, number> | undefined;
    for (const { 0: key, 1: value } of parameters) {
      if (value === undefined) continue;
      const folded = key.toLowerCase();
      if (folded === PERFORMATIVE_KEY) {
        this.performative = value;
        continue;
      }
      if (keys.length === MAX_SEARCHED) places ??= new Map(foldedKeys.map((one, at) => [one, at]));
      const at = places ? (places.get(folded) ?? -1) : foldedKeys.indexOf(folded);
      if (at >= 0) {
        values[at] = value;
        continue;
      }
      places?.set(folded, keys.length);
      foldedKeys.push(folded);
      keys.push(key);
      values.push(value);
    }
    Object.freeze(this);
  }

  get(key: string): string | undefined {
    const folded = key.toLowerCase();
    if (folded === PERFORMATIVE_KEY) return this.performative;
    const at = this.foldedKeys.indexOf(folded);
    return at < 0 ? undefined : this.values[at];
  }

  /** The parameters in the order given, without the performative. */
  entries(): [string, string][] {
    return this.keys.map((key, at) => [key, this.values[at]!]);
  }

  /** A copy with one parameter set, or left out if `value` is `undefined`. */
  with(key: string, value: string | undefined): CasaMessage {
    const folded = key.toLowerCase();
    const isPerformative = folded === PERFORMATIVE_KEY;
    const copy = new CasaMessage((isPerformative ? value : undefined) ?? this.performative);
    let isSet = isPerformative;
    for (let at = 0; at < this.keys.length; at++) {
      const isIt = this.foldedKeys[at] === folded;
      isSet ||= isIt;
      copy.append(this.foldedKeys[at]!, this.keys[at]!, isIt ? value : this.values[at]);
    }
    if (!isSet) copy.append(folded, key, value);
    return copy;
  }

  private append(folded: string, key: string, value: string | undefined): void {
    if (value === undefined) return;
    this.foldedKeys.push(folded);
    this.keys.push(key);
    this.values.push(value);
  }
}

const SEPARATOR = '|';

/** Puts `top` on an act stack, which lists its newest act first. */
export function pushAct(act: string | undefined, top: string): string {
  return act ? top + SEPARATOR + act : top;
}

/** The acts of a stack, newest first. Spaces around a bar stay, as they do in CASA. */
export function splitAct(act: string | undefined): string[] {
  return act ? act.split(SEPARATOR) : [];
}

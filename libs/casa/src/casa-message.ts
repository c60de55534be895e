export const PERFORMATIVE_KEY = 'performative';

/**
 * An immutable map of raw values: quotes and escapes are part of a value, as on the wire.
 *
 * Keys ignore case, and the last duplicate's value stands under the first spelling. CASA keeps the
 * performative in the same map, so the key `performative` reads and replaces it.
 */
export class CasaMessage {
  readonly performative: string;
  private readonly byFoldedKey = new Map<string, readonly [string, string]>();

  /** Parameters whose value is `undefined` are left out. */
  constructor(
    performative: string,
    parameters: Iterable<readonly [string, string | undefined]> = [],
  ) {
    this.performative = performative;
    for (const [key, value] of parameters) {
      if (value === undefined) continue;
      const folded = key.toLowerCase();
      if (folded === PERFORMATIVE_KEY) this.performative = value;
      else this.byFoldedKey.set(folded, [this.byFoldedKey.get(folded)?.[0] ?? key, value]);
    }
    Object.freeze(this);
  }

  get(key: string): string | undefined {
    const folded = key.toLowerCase();
    return folded === PERFORMATIVE_KEY ? this.performative : this.byFoldedKey.get(folded)?.[1];
  }

  /** The parameters in the order given, without the performative. */
  entries(): [string, string][] {
    const entries: [string, string][] = [];
    for (const [key, value] of this.byFoldedKey.values()) entries.push([key, value]);
    return entries;
  }

  /** A copy with one parameter set, or left out if `value` is `undefined`. */
  with(key: string, value: string | undefined): CasaMessage {
    const parameters = new Map<string, readonly [string, string | undefined]>(this.byFoldedKey);
    const folded = key.toLowerCase();
    parameters.set(folded, [parameters.get(folded)?.[0] ?? key, value]);
    return new CasaMessage(this.performative, parameters.values());
  }
}

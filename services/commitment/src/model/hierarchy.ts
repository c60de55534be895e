import type { Commitment, Transition } from './commitment.js';
/** Which types are kinds of which. A type that it does not know is a kind of itself only. */
export class Hierarchy {
  readonly #ancestors = new Map<string, Set<string>>();

  constructor(types: Record<string, string[]>) {
    const parents = new Map(Object.entries(types));
    for (const [type, own] of parents) {
      const found = new Set(own);
      // A set that grows is walked to its new end, and a loop adds nothing twice.
      for (const ancestor of found) parents.get(ancestor)?.forEach((next) => found.add(next));
      this.#ancestors.set(type, found);
    }
  }

  get types(): string[] {
    return [...this.#ancestors.keys()];
  }

  has(type: string): boolean {
    return this.#ancestors.has(type);
  }

  ancestorsOf(type: string): string[] {
    return [...(this.#ancestors.get(type) ?? [])];
  }

  /** Both must be in lower case. */
  isA(type: string, ancestor: string): boolean {
    return type === ancestor || (this.#ancestors.get(type)?.has(ancestor) ?? false);
  }

  /** An act matches one that is no longer, if each of its leading types is a kind of the other's. */
  actMatches(act: string, general: string): boolean {
    const own = splitAct(act.toLowerCase());
    return splitAct(general.toLowerCase()).every((type, at) => this.isA(own[at] ?? '', type));
  }
}

export function splitAct(act: string): string[] {
  return act.split('|').filter(Boolean);
}

/** The SDK reads it, having no type hierarchy of its own. */
const YIELDS_TO = 'yields-to';

/** Among one message's commitments, a more specific one's action runs first, as in CASA. */
export function withPrecedence(created: Transition[], hierarchy: Hierarchy): Transition[] {
  const isKindOf = (one: Commitment, other: Commitment): boolean =>
    hierarchy.isA(one.performative, other.performative) &&
    hierarchy.actMatches(one.act ?? '', other.act ?? '');
  const precedes = (one: Commitment, other: Commitment): boolean =>
    isKindOf(one, other) && (!isKindOf(other, one) || one.serial < other.serial);
  const runnable = created.map(({ commitment }) => commitment).filter(({ action }) => action);
  return created.map((change) => {
    const { commitment } = change;
    const serials = runnable.filter((one) => precedes(one, commitment)).map(({ serial }) => serial);
    if (!commitment.action || commitment.performative === 'perform' || serials.length === 0)
      return change;
    return {
      ...change,
      commitment: { ...commitment, parameters: { [YIELDS_TO]: serials.join(' ') } },
    };
  });
}

import type { Change, Commitment } from './commitment.js';
import type { Hierarchy } from './hierarchy.js';

/** The SDK reads it, having no type hierarchy of its own. */
const YIELDS_TO = 'yields-to';

/** Among one message's commitments, a more specific one's action runs first, as in CASA. */
export function withPrecedence(created: Change[], hierarchy: Hierarchy): Change[] {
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

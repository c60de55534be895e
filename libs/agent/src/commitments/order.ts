import type { Commitment, CommitmentChooser } from './types.js';

/**
 * Lists the ids of the more specific commitments that the same message made. The service works that
 * out, since the type hierarchy is its own.
 */
const YIELDS_TO = 'yields-to';

/** CASA's order. There must be at least one candidate. */
export function nextToRun(candidates: Commitment[], chooser?: CommitmentChooser): Commitment {
  if (candidates.length === 1) return candidates[0]!;
  const unmarked = candidates.filter(({ flags }) => !flags.includes('marked'));
  const round = unmarked.length > 0 ? unmarked : candidates;
  const chosen = chooser?.([...round]);
  if (chosen !== undefined && !round.includes(chosen))
    throw new TypeError('the chooser must return one of the candidates, or undefined');
  let next = chosen ?? round.toSorted((a, b) => b.priority - a.priority || a.id - b.id)[0]!;
  // Parameters can be edited, so each is left only once.
  for (const left = new Set<Commitment>(); ;) {
    left.add(next);
    const ids = next.parameters[YIELDS_TO]?.split(' ').map(Number) ?? [];
    const specific = round.find((other) => ids.includes(other.id) && !left.has(other));
    if (!specific) return next;
    next = specific;
  }
}

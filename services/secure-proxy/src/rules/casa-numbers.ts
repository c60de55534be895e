/** Only 32 bits are hashed, so a later number could not be told from a replay. */
export const MAX_CASA_NUMBER = 2 ** 32 - 1;

const LEAST_SKIP = 2 ** 20;
/** More frames than one CASA agent averages. */
const NUMBERS_PER_MS = 1;
const MOST_OF_WHAT_IS_LEFT = 1 / 2;

/**
 * A number above any that a key reached in a history which has been lost. The skip nears its cap
 * and never meets it, so the later of two restores of one backup always lands higher.
 */
export function skipCasaNumbers(last: number, lostMs: number): number {
  const wanted = LEAST_SKIP + Math.max(0, lostMs) * NUMBERS_PER_MS;
  const cap = Math.max(0, MAX_CASA_NUMBER - last) * MOST_OF_WHAT_IS_LEFT;
  return last + Math.ceil((wanted * cap) / (wanted + cap));
}

import { comesFrom, type Origin } from '@entente/contracts';

/** Goes by the origin, since `:sender` is only a claim. A party with an id must be verified as it. */
export function speaksFor(origin: Origin, name: string, id: string | undefined): boolean {
  if (!comesFrom(origin, name)) return false;
  return id === undefined || verifiedId(origin) === id;
}

export function verifiedId({ trust, verified }: Origin): string | undefined {
  return trust === 'TRUST_VERIFIED' ? verified?.nameId : undefined;
}

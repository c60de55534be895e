import { coversName, denied, wildcardTest, type Role } from '@entente/contracts';
import type { HolderRecord } from './names.js';
import { ADMIN, BUILT_IN_KINDS, kindOf } from './principals.js';

export interface Issuer {
  name: string;
  issuer: string;
  audience: string;
  discovery?: string;
  jwks?: string;
  caFile?: string;
  tokenFile?: string;
}

export interface PrincipalRule {
  match: string;
  names: string[];
  trust: number;
  admin: boolean;
}

export interface Policy {
  issuers: Issuer[];
  principals: PrincipalRule[];
}

/** What the rules that match a principal give it between them. */
export interface Standing {
  isAdmitted: boolean;
  names: string[];
  trustLevel: number;
  roles: Role[];
}

export function standingOf({ issuers, principals }: Policy, principal: string): Standing {
  const kind = kindOf(principal);
  const isKnownKind = BUILT_IN_KINDS.includes(kind) || issuers.some(({ name }) => name === kind);
  const rules = isKnownKind ? principals.filter(({ match }) => wildcardTest(match)(principal)) : [];
  const isAdmin = principal === ADMIN || rules.some(({ admin }) => admin);
  return {
    isAdmitted: isAdmin || kind === 'token' || rules.length > 0,
    names: isAdmin ? ['*'] : rules.flatMap(({ names }) => names),
    trustLevel: rules.reduce((highest, { trust }) => Math.max(highest, trust), 0),
    roles: isAdmin ? ['admin'] : [],
  };
}

/** Throws unless the principal may have this name or login, given these patterns from a join token. */
export function checkAllowed(
  standing: Standing,
  { name, principal, origin }: Pick<HolderRecord, 'name' | 'principal' | 'origin'>,
  grants: readonly string[],
): void {
  if (origin === 'granted') return;
  if (!standing.isAdmitted) throw denied(noRuleFor(principal));
  if (origin === 'chosen' && !coversName([...standing.names, ...grants], name))
    throw denied(
      `${principal} may not take the name ${name}; an administrator can allow it in a join token or in the --principals file`,
    );
}

export function noRuleFor(principal: string): string {
  return `no rule in the --principals file admits ${principal}`;
}

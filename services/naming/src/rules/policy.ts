import {
  coversName,
  DEFAULT_SPACE,
  denied,
  isSpaceName,
  spaceNameOf,
  wildcardReader,
  type Holder,
  type Role,
} from '@entente/contracts';
import type { HolderRecord } from './names.js';
import { ADMIN, BUILT_IN_KINDS, kindOf } from './principals.js';

export interface Issuer {
  name: string;
  issuer: string;
  /** Of its tokens for logging in, and of those for the doors. */
  audience: string;
  doorAudience: string;
  discovery?: string;
  jwks?: string;
  caFile?: string;
  tokenFile?: string;
}

export function discoveryOf({ issuer, discovery }: Issuer): string {
  return discovery ?? `${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`;
}

export interface PrincipalRule {
  match: string;
  space: string;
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

/** In a rule's space: what the first to the ninth "*" of its pattern stands for. */
export const WILDCARD_REFERENCE = /\$([1-9])/g;

/** The rules that match, each with the space that it gives this principal. */
function rulesFor({ issuers, principals }: Policy, principal: string): PrincipalRule[] {
  const kind = kindOf(principal);
  if (!BUILT_IN_KINDS.includes(kind) && !issuers.some(({ name }) => name === kind)) return [];
  return principals.flatMap((rule) => {
    const parts = wildcardReader(rule.match)(principal);
    if (!parts) return [];
    const space = rule.space.replace(WILDCARD_REFERENCE, (_, place: string) => parts[+place - 1]!);
    // Kubernetes has a namespace "default", whose pods must not land among the platform's administrators.
    const isAllowed = space === rule.space || (isSpaceName(space) && space !== DEFAULT_SPACE);
    return isAllowed ? [{ ...rule, space }] : [];
  });
}

/** The space of a login that comes with no join token. The first rule that matches decides. */
export function homeOf(policy: Policy, principal: string): string {
  if (principal === ADMIN) return DEFAULT_SPACE;
  return rulesFor(policy, principal)[0]?.space ?? DEFAULT_SPACE;
}

/**
 * Each space has its own `token:` principals. Any other is at home in one space, and only the
 * platform's administrators have a standing in the rest.
 */
export function standingOf(policy: Policy, holder: Pick<Holder, 'principal' | 'space'>): Standing {
  const { principal } = holder;
  const kind = kindOf(principal);
  const here = spaceNameOf(holder);
  const home = kind === 'token' ? here : homeOf(policy, principal);
  const atHome = rulesFor(policy, principal).filter(({ space }) => space === home);
  const rules = here === home ? atHome : [];
  const isAdmin =
    (here === home || home === DEFAULT_SPACE) &&
    (principal === ADMIN || atHome.some(({ admin }) => admin));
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

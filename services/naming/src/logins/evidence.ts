import {
  hashOf,
  isSameSecret,
  servicePrincipal,
  unauthenticated,
  type PlatformSecret,
} from '@entente/contracts';
import type { NamingDeps } from '../deps.js';
import { ADMIN, isLabel } from '../rules/principals.js';
import { findJoinToken, type JoinToken } from '../sql/join-tokens.js';

type Deps = Pick<NamingDeps, 'clock' | 'security' | 'store'>;

/** What a login has shown. */
export interface Evidence {
  principal: string;
  joinToken?: Pick<JoinToken, 'hash' | 'grants' | 'space'>;
}

export const BAD_JOIN_TOKEN =
  'the join token is unknown, used up or expired; ask an administrator for another';

/** It is looked up by its hash, so the time that takes tells nothing of any stored token. */
export async function checkJoinToken({ store, clock }: Deps, token: string): Promise<Evidence> {
  const joinToken = await findJoinToken(store, hashOf(token), clock.now());
  if (!joinToken) throw unauthenticated(BAD_JOIN_TOKEN);
  return { principal: joinToken.principal, joinToken };
}

export async function checkSecret(
  { security }: Deps,
  { holder, secret }: PlatformSecret,
): Promise<Evidence> {
  const expected = isLabel(holder) ? await security.readSecret(holder) : undefined;
  if (!expected || !isSameSecret(secret, expected))
    throw unauthenticated('the platform secret is wrong, or its holder has none');
  return { principal: holder === ADMIN ? ADMIN : servicePrincipal(holder) };
}

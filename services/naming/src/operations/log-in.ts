import { randomUUID } from 'node:crypto';
import { DEFAULT_SPACE, unauthenticated } from '@entente/contracts';
import type { PublicKey } from '@entente/identity';
import type { Queryable } from '@entente/store';
import type { Facts } from '../audit.js';
import type { NamingDeps } from '../deps.js';
import { BAD_JOIN_TOKEN, type Evidence } from '../logins/evidence.js';
import type { HolderRecord } from '../rules/names.js';
import { checkAllowed, homeOf, noRuleFor, standingOf } from '../rules/policy.js';
import { isPrincipal, kindOf } from '../rules/principals.js';
import { findHolderWithKey } from '../sql/holders.js';
import { useJoinToken } from '../sql/join-tokens.js';
import { findSpace, type InSpace } from '../sql/spaces.js';
import { claimProof, type KeyProof } from './callers.js';
import { issue, signFor } from './issue.js';
import { makeRoomForLogin } from './make-room.js';

type Deps = Pick<NamingDeps, 'clock' | 'policy' | 'security' | 'settings' | 'store'>;

/** Returns the credential. */
export async function logIn(
  deps: Deps,
  { principal, joinToken }: Evidence,
  { publicKey, use }: KeyProof,
  facts: Facts,
): Promise<string> {
  const { store, settings } = deps;
  if (!isPrincipal(principal))
    throw unauthenticated('the subject is empty or too long, or holds a control character');
  facts.principal = principal;
  if (kindOf(principal) === 'platform') {
    await claimProof(deps, use);
    const service = { id: principal, name: '', serial: 0, principal, trustLevel: 0 };
    return store.write((commit) => signFor(commit, settings, service, ['service'], publicKey));
  }
  const space = joinToken ? joinToken.space : await spaceByRules(deps, principal);
  facts.space = space?.name;
  const standing = standingOf(deps.policy(), { principal, space });
  if (!standing.isAdmitted) throw unauthenticated(noRuleFor(principal));
  await claimProof(deps, use);
  return store.write(async (commit) => {
    if (joinToken && !(await useJoinToken(commit.transaction, joinToken.hash)))
      throw unauthenticated(BAD_JOIN_TOKEN);
    if (space && (await findSpace(commit.transaction, space.name))?.id !== space.id)
      throw unauthenticated(`the space ${space.name} has just been deleted`);
    await makeRoomForLogin(commit, settings, space, principal);
    const login: HolderRecord = {
      id: randomUUID(),
      name: '',
      serial: 0,
      space,
      principal,
      trustLevel: standing.trustLevel,
      origin: 'login',
      baseId: '',
      base: '',
      grants: joinToken?.grants ?? [],
      createdAtMs: commit.nowMs,
      mentionedUntilMs: 0,
    };
    facts.id = login.id;
    commit.head.trustRevision++;
    return issue(commit, settings, login, standing, publicKey);
  });
}

async function spaceByRules({ policy, store }: Deps, principal: string): Promise<InSpace> {
  const name = homeOf(policy(), principal);
  if (name === DEFAULT_SPACE) return undefined;
  const space = await findSpace(store, name);
  if (space) return space;
  throw unauthenticated(
    `the --principals file puts ${principal} in the space ${name}, which does not exist; an administrator makes it with "entente spaces create"`,
  );
}

/** Returns the credential. */
export async function renew(
  deps: Deps,
  { subject, publicKey, use }: KeyProof,
  facts: Facts,
): Promise<string> {
  const { store, settings } = deps;
  // Checked before the lock is taken, which strangers must not be able to queue for, and again under it.
  const found = await holderOf(store, subject, publicKey);
  Object.assign(facts, {
    id: found.id,
    name: found.name || undefined,
    principal: found.principal,
    space: found.space?.name,
  });
  const standing = standingOf(deps.policy(), found);
  checkAllowed(standing, found, found.grants);
  await claimProof(deps, use);
  return store.write(async (commit) =>
    issue(
      commit,
      settings,
      await holderOf(commit.transaction, subject, publicKey),
      standing,
      publicKey,
    ),
  );
}

async function holderOf(database: Queryable, id: string, { x }: PublicKey): Promise<HolderRecord> {
  if (kindOf(id) === 'platform')
    throw unauthenticated('a platform service logs in again, rather than renewing');
  const holder = /^[\da-f-]{36}$/.test(id) ? await findHolderWithKey(database, id, x) : undefined;
  if (!holder)
    throw unauthenticated(
      'the key is not bound to that name or login, which may have been released or revoked, or left unused for too long; log in again',
    );
  return holder;
}

import { randomUUID } from 'node:crypto';
import {
  DEFAULT_SPACE,
  denied,
  invalid,
  isAdmin,
  serviceOf,
  StatusError,
  unauthenticated,
  type Caller,
} from '@entente/contracts';
import type { PublicKey } from '@entente/identity';
import type { Queryable } from '@entente/store';
import type { Facts } from '../audit.js';
import type { NamingDeps } from '../deps.js';
import { BAD_JOIN_TOKEN, type Evidence } from '../logins/evidence.js';
import { checkNewName, type HolderRecord } from '../rules/names.js';
import { checkAllowed, homeOf, noRuleFor, standingOf, type Standing } from '../rules/policy.js';
import { isPrincipal, kindOf } from '../rules/principals.js';
import type { NamingSettings } from '../settings.js';
import { findHolder, findHolderWithKey, findName } from '../sql/holders.js';
import { useJoinToken } from '../sql/join-tokens.js';
import { findSpace, type InSpace } from '../sql/spaces.js';
import type { NamingCommit } from '../store.js';
import { claimProof, type KeyProof } from './callers.js';
import { issue, signFor } from './issue.js';
import { makeRoomForLogin } from './make-room.js';

type Deps = Pick<NamingDeps, 'clock' | 'policy' | 'security' | 'settings' | 'store'>;

/** Returns the credential. */
export async function logIn(
  deps: Deps,
  evidence: Evidence,
  { publicKey, use }: KeyProof,
  facts: Facts,
  forName?: string,
): Promise<string> {
  const { store, settings } = deps;
  const { principal, joinToken } = evidence;
  if (kindOf(principal) === 'platform') {
    facts.principal = principal;
    await claimProof(deps, use);
    const service = { id: principal, name: '', serial: 0, principal, trustLevel: 0 };
    return store.write((commit) => signFor(commit, settings, service, ['service'], publicKey));
  }
  const { space, standing } = await admit(deps, evidence, facts);
  if (joinToken && forName !== undefined)
    await checkIsOfUse(store, { space, principal, grants: joinToken.grants }, standing, forName);
  await claimProof(deps, use);
  return store.write(async (commit) => {
    if (joinToken && !(await useJoinToken(commit.transaction, joinToken.hash)))
      throw unauthenticated(BAD_JOIN_TOKEN);
    const grants = joinToken?.grants ?? [];
    const login = await newLogin(commit, settings, { space, principal, grants });
    facts.id = login.id;
    return issue(commit, settings, login, standing, publicKey);
  });
}

/** A join token is not to be spent on a login that cannot do what it is for. */
async function checkIsOfUse(
  database: Queryable,
  { space, principal, grants }: Pick<HolderRecord, 'space' | 'principal' | 'grants'>,
  standing: Standing,
  name: string,
): Promise<void> {
  if (!name) {
    if (isAdmin(standing)) return;
    const hint = grants.length > 0 ? `; it allows ${grants.join(', ')}` : '';
    throw invalid(`the token is no administrator's, so give the name of an agent to act as${hint}`);
  }
  checkNewName(name);
  const existing = await findName(database, space, name);
  if (existing && existing.principal !== principal)
    throw new StatusError('ALREADY_EXISTS', `the name ${name} belongs to another principal`);
  checkAllowed(standing, existing ?? { name, principal, origin: 'chosen' }, grants);
}

/** Returns the credential. */
export async function logInAgain(
  { policy, settings }: Deps,
  commit: NamingCommit,
  caller: Caller,
  space: InSpace,
  publicKey: PublicKey,
): Promise<string> {
  // A name's key must not be able to make anything that outlives the name.
  if (caller.name || serviceOf(caller)) throw denied('only a login may make another');
  const { principal } = caller;
  const standing = standingOf(policy(), { principal, space });
  if (!standing.isAdmitted) throw denied(noRuleFor(principal));
  const own = space?.id === caller.space?.id && (await findHolder(commit.transaction, caller));
  const login = await newLogin(commit, settings, {
    space,
    principal,
    grants: own ? own.grants : [],
  });
  return issue(commit, settings, login, standing, publicKey);
}

/** Where the evidence puts its principal, and with what. Throws if the rules do not admit it. */
export async function admit(
  deps: Pick<Deps, 'policy' | 'store'>,
  { principal, joinToken }: Evidence,
  facts: Facts,
): Promise<{ space: InSpace; standing: Standing }> {
  if (!isPrincipal(principal))
    throw unauthenticated('the subject is empty or too long, or holds a control character');
  facts.principal = principal;
  const space = joinToken ? joinToken.space : await spaceByRules(deps, principal);
  facts.space = space?.name;
  const standing = standingOf(deps.policy(), { principal, space });
  if (!standing.isAdmitted) throw unauthenticated(noRuleFor(principal));
  return { space, standing };
}

/** Makes room for it. The caller stores it, with its trust level. */
export async function newLogin(
  commit: NamingCommit,
  settings: NamingSettings,
  { space, principal, grants }: Pick<HolderRecord, 'space' | 'principal' | 'grants'>,
): Promise<HolderRecord> {
  if (space && (await findSpace(commit.transaction, space.name))?.id !== space.id)
    throw unauthenticated(`the space ${space.name} has just been deleted`);
  await makeRoomForLogin(commit, settings, space, principal);
  commit.head.trustRevision++;
  return {
    id: randomUUID(),
    name: '',
    serial: 0,
    space,
    principal,
    trustLevel: 0,
    origin: 'login',
    baseId: '',
    base: '',
    grants,
    createdAtMs: commit.nowMs,
    mentionedUntilMs: 0,
  };
}

async function spaceByRules(
  { policy, store }: Pick<Deps, 'policy' | 'store'>,
  principal: string,
): Promise<InSpace> {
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
  withoutRoles = false,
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
      withoutRoles ? { ...standing, roles: [] } : standing,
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

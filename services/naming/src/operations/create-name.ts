import { randomUUID } from 'node:crypto';
import {
  coversName,
  denied,
  invalid,
  isAdmin,
  nameKey,
  overLimit,
  serviceOf,
  StatusError,
} from '@entente/contracts';
import type { Caller, CreateNameRequest, CreateNameResponse } from '@entente/contracts';
import type { PublicKey } from '@entente/identity';
import type { Queryable } from '@entente/store';
import type { NamingDeps } from '../deps.js';
import { checkWord, makeUpName, toName, type HolderRecord } from '../rules/names.js';
import { checkAllowed, standingOf, type Standing } from '../rules/policy.js';
import { checkPrincipal, kindOf } from '../rules/principals.js';
import { readBoundKeys, unbindKeys } from '../sql/bound-keys.js';
import { findHolder, findName, saveHolder } from '../sql/holders.js';
import type { InSpace } from '../sql/spaces.js';
import { publish, type NamingCommit } from '../store.js';
import { issue } from './issue.js';
import { makeRoomForName } from './make-room.js';

type Deps = Pick<NamingDeps, 'policy' | 'settings'>;

const MAX_BASES = 16;

type NameRequest = Omit<CreateNameRequest, 'keyProof'>;

interface Claim {
  request: NameRequest;
  caller: Caller;
  space: InSpace;
  principal: string;
  standing: Standing;
  /** The caller's, if the name is for its own principal. */
  grants: string[];
}

export async function createOrBind(
  deps: Deps,
  commit: NamingCommit,
  caller: Caller,
  space: InSpace,
  request: CreateNameRequest,
  publicKey: PublicKey,
): Promise<CreateNameResponse> {
  const { transaction } = commit;
  const claim = await claimOf(deps, transaction, caller, space, request);
  const existing = request.name ? await findName(transaction, space, request.name) : undefined;
  if (existing?.origin === 'reserved')
    throw new StatusError('ALREADY_EXISTS', `the name ${existing.name} belongs to a link`);
  const holder = existing
    ? await bind(deps, commit, claim, existing, publicKey)
    : await create(deps, commit, claim);
  const credential = await issue(commit, deps.settings, holder, claim.standing, publicKey);
  return { name: toName(holder, await readBoundKeys(transaction, holder)), credential };
}

/** A new name that only an API key will hold. */
export async function createWithoutKey(
  deps: Deps,
  commit: NamingCommit,
  caller: Caller,
  space: InSpace,
  request: NameRequest,
): Promise<HolderRecord> {
  const claim = await claimOf(deps, commit.transaction, caller, space, request);
  const holder = await create(deps, commit, claim);
  await saveHolder(commit.transaction, holder);
  return holder;
}

/** Whether the caller is this name, its base, or a login of its principal. */
export function mayBind(caller: Caller, { id, baseId, principal }: HolderRecord): boolean {
  return caller.principal === principal && (!caller.name || [id, baseId].includes(caller.id));
}

/** A name that a join token allows stays allowed when the login that came by it has gone. */
export function withGrants(holder: HolderRecord, grants: string[]): HolderRecord {
  const isNewlyGranted = coversName(grants, holder.name) && !coversName(holder.grants, holder.name);
  return isNewlyGranted ? { ...holder, grants: [...holder.grants, holder.name] } : holder;
}

export async function requireName(
  database: Queryable,
  space: InSpace,
  what: string,
  name: string,
): Promise<HolderRecord> {
  checkWord(what, name);
  const found = await findName(database, space, name);
  if (!found || found.origin === 'reserved')
    throw new StatusError('NOT_FOUND', `there is no verifiable name ${name}`);
  return found;
}

async function claimOf(
  deps: Deps,
  database: Queryable,
  caller: Caller,
  space: InSpace,
  request: NameRequest,
): Promise<Claim> {
  const principal = principalFor(deps, caller, request.principal);
  const isOwn = principal === caller.principal && space?.id === caller.space?.id;
  const own = isOwn ? await findHolder(database, caller) : undefined;
  const standing = standingOf(deps.policy(), { principal, space });
  return { request, caller, space, principal, standing, grants: own?.grants ?? [] };
}

function principalFor(deps: Deps, caller: Caller, requested: string): string {
  if (serviceOf(caller)) throw denied('a platform service has no names');
  if (requested === '' || requested === caller.principal) return caller.principal;
  if (!isAdmin(caller) || !standingOf(deps.policy(), caller).roles.includes('admin'))
    throw denied('only an administrator may create a name for another principal');
  checkPrincipal(requested);
  if (kindOf(requested) === 'platform') throw denied('a platform service has no names');
  return requested;
}

async function create(
  { settings }: Deps,
  commit: NamingCommit,
  claim: Claim,
): Promise<HolderRecord> {
  const { request, caller, space, principal, standing, grants } = claim;
  const name = request.name || makeUpName();
  // A token principal exists in one space, so an administrator who crosses makes the name for another.
  const isForNamesake = kindOf(principal) === 'token' && space?.id !== caller.space?.id;
  const isGranted = principal !== caller.principal || isForNamesake;
  const origin = isGranted ? 'granted' : request.name ? 'chosen' : 'made up';
  checkAllowed(standing, { name, principal, origin }, grants);
  const base = await baseFor(commit.transaction, claim);
  await makeRoomForName(commit, settings, space, principal);
  const holder: HolderRecord = {
    id: randomUUID(),
    name,
    space,
    principal,
    origin,
    grants,
    trustLevel: standing.trustLevel,
    serial: commit.head.cursor + 1,
    baseId: base?.id ?? '',
    base: base?.name ?? '',
    createdAtMs: commit.nowMs,
    mentionedUntilMs: 0,
  };
  await publish(commit, settings, 'NAME_EVENT_KIND_CREATED', [holder]);
  return holder;
}

/** A name's key must not be able to make anything that outlives the name. */
async function baseFor(
  database: Queryable,
  { request, caller, space, principal }: Claim,
): Promise<HolderRecord | undefined> {
  const maker = principal === caller.principal ? caller.name : '';
  if (!request.base && !maker) return undefined;
  const base = await requireName(database, space, 'the base', request.base || maker);
  if (base.principal !== principal)
    throw denied(`the base ${base.name} is not a name of ${principal}`);
  const line = [base];
  for (let last = base; last.baseId; line.push(last))
    last = (await findHolder(database, { id: last.baseId, space }))!;
  if (maker && !line.some(({ id }) => id === caller.id))
    throw denied(
      `a name that ${maker} creates must derive from it, and the base ${base.name} does not`,
    );
  if (line.length > MAX_BASES)
    throw overLimit(`names may be based on each other ${MAX_BASES} deep`);
  return base;
}

async function bind(
  { settings }: Deps,
  commit: NamingCommit,
  claim: Claim,
  existing: HolderRecord,
  publicKey: PublicKey,
): Promise<HolderRecord> {
  const { request, caller, principal, standing, grants } = claim;
  const { name } = existing;
  if (existing.principal !== principal)
    throw new StatusError('ALREADY_EXISTS', `the name ${name} belongs to another principal`);
  const keys = await readBoundKeys(commit.transaction, existing);
  // Whoever has a bound key could renew anyway, so a repeat of a call whose answer was lost succeeds.
  const isBound = keys.some(({ x }) => x === publicKey.x);
  if (!isBound && !mayBind(caller, existing))
    throw denied(
      `the name ${name} exists, and only it, its base or a login of ${principal} may bind a further key`,
    );
  checkAllowed(standing, existing, isBound ? [...grants, ...existing.grants] : grants);
  if (request.base && nameKey(request.base) !== nameKey(existing.base))
    throw invalid(
      `the name ${name} exists with ${existing.base ? `the base ${existing.base}` : 'no base'}, which cannot change`,
    );
  const holder = { ...withGrants(existing, grants), trustLevel: standing.trustLevel };
  if (isBound) return holder;
  await unbindKeys(commit.transaction, existing, keys.slice(settings.maxKeys - 1));
  await publish(commit, settings, 'NAME_EVENT_KIND_KEY_BOUND', [holder]);
  return holder;
}

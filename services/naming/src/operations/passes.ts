import { hashOf, isAdmin, lastingMadeUpName, unauthenticated, type Pass } from '@entente/contracts';
import type { Queryable } from '@entente/store';
import type { Facts } from '../audit.js';
import type { NamingDeps } from '../deps.js';
import type { OidcEvidence } from '../logins/oidc.js';
import type { HolderRecord } from '../rules/names.js';
import { checkAllowed, standingOf, type Standing } from '../rules/policy.js';
import { findApiKeyByHash, markChecked, type ApiKeyRecord } from '../sql/api-keys.js';
import { useKey } from '../sql/bound-keys.js';
import { findHolder, findLoginWithKey, saveHolder } from '../sql/holders.js';
import type { NamingCommit } from '../store.js';
import { fittingHeader } from './issue.js';
import { admit, newLogin } from './log-in.js';
import { keyToSignUntil } from './signing.js';

type Deps = Pick<NamingDeps, 'clock' | 'policy' | 'settings' | 'store'>;

/** A principal's login at the doors has no key. This stands in for one, and records its last use. */
const DOOR_LOGIN = { x: 'doors' };

export async function passForApiKey(deps: Deps, key: string, facts: Facts): Promise<Pass> {
  const { store, clock } = deps;
  // Checked before the lock is taken, which strangers must not be able to queue for, and again under it.
  await requireApiKey(store, key, clock.now(), facts);
  return store.write(async (commit) => {
    const { transaction, nowMs } = commit;
    const found = await requireApiKey(transaction, key, nowMs, facts);
    const holder = (await findHolder(transaction, found.holder))!;
    facts.space = holder.space?.name;
    const standing = standingOf(deps.policy(), holder);
    checkAllowed(standing, holder, holder.grants);
    const pass = await passFor(deps, commit, holder, standing, found.expiresAtMs);
    const mentionedUntilMs = Math.max(found.mentionedUntilMs, pass.expiresAtMs);
    await markChecked(transaction, found.id, nowMs, mentionedUntilMs);
    return { ...pass, apiKeyId: found.id, allowsGrpc: found.allowsGrpc };
  });
}

/** All of a principal's tokens share one login, so that its tasks outlast any one token. */
export async function passForOidc(
  deps: Deps,
  { principal, expiresAtMs }: OidcEvidence,
  facts: Facts,
): Promise<Pass> {
  const { space, standing } = await admit(deps, { principal }, facts);
  return deps.store.write(async (commit) => {
    const { transaction, nowMs } = commit;
    const login =
      (await findLoginWithKey(transaction, space, principal, DOOR_LOGIN.x)) ??
      (await newLogin(commit, deps.settings, { space, principal, grants: [] }));
    await useKey(transaction, login, DOOR_LOGIN, nowMs);
    const name = lastingMadeUpName(login.id);
    Object.assign(facts, { id: login.id, name });
    return { ...(await passFor(deps, commit, login, standing, expiresAtMs)), name };
  });
}

/** It is looked up by its hash, so the time that takes tells nothing of any stored key. */
async function requireApiKey(
  database: Queryable,
  key: string,
  nowMs: number,
  facts: Facts,
): Promise<ApiKeyRecord> {
  const found = await findApiKeyByHash(database, hashOf(key));
  Object.assign(facts, { apiKey: found?.id, name: found?.name, principal: found?.principal });
  if (found && found.expiresAtMs > nowMs) return found;
  throw unauthenticated('the API key is unknown, revoked or expired');
}

/** Stores the holder, whose end must be told to the services for as long as the pass lasts. */
async function passFor(
  { settings: { credentialLifetime } }: Deps,
  commit: NamingCommit,
  holder: HolderRecord,
  standing: Standing,
  tokenExpiresAtMs: number,
): Promise<Pass> {
  const { transaction, nowMs } = commit;
  const { id, name, serial, principal, space, grants } = holder;
  const { trustLevel } = standing;
  const expiresAtMs = Math.min(nowMs + credentialLifetime, tokenExpiresAtMs);
  const mentionedUntilMs = Math.max(holder.mentionedUntilMs, expiresAtMs);
  await saveHolder(transaction, { ...holder, trustLevel, mentionedUntilMs });
  return {
    holderId: id,
    name,
    serial,
    principal,
    trustLevel,
    spaceName: space?.name ?? '',
    spaceId: space?.id ?? '',
    // To take any name is part of an administrator's role.
    names: fittingHeader([...(isAdmin(standing) ? [] : standing.names), ...grants]),
    apiKeyId: '',
    allowsGrpc: false,
    signingKeyId: (await keyToSignUntil(commit, expiresAtMs)).id,
    // As with a credential, that leaves two thirds for the naming service to be down.
    renewAtMs: nowMs + Math.floor(credentialLifetime / 3),
    expiresAtMs,
    tokenExpiresAtMs,
  };
}

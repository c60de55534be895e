import { randomBytes } from 'node:crypto';
import {
  API_KEY_PREFIX,
  denied,
  hashOf,
  isAdmin,
  overLimit,
  type ApiKey,
  type Caller,
  type CreateApiKeyRequest,
  type CreateApiKeyResponse,
} from '@entente/contracts';
import type { NamingDeps } from '../deps.js';
import type { HolderRecord } from '../rules/names.js';
import { checkAllowed, standingOf } from '../rules/policy.js';
import { kindOf, tokenPrincipal } from '../rules/principals.js';
import type { NamingSettings } from '../settings.js';
import { countApiKeys, insertApiKey, type ApiKeyRecord } from '../sql/api-keys.js';
import { countOfPrincipal, findHolder, findName, saveHolder } from '../sql/holders.js';
import type { InSpace } from '../sql/spaces.js';
import type { NamingCommit } from '../store.js';
import { createWithoutKey, mayBind, withGrants } from './create-name.js';
import { checkTurnover } from './make-room.js';

type Deps = Pick<NamingDeps, 'policy' | 'settings'>;

const DEFAULT_TTL_MS = 90 * 86_400_000;

export async function createApiKey(
  deps: Deps,
  commit: NamingCommit,
  caller: Caller,
  space: InSpace,
  request: CreateApiKeyRequest,
): Promise<CreateApiKeyResponse> {
  const { settings } = deps;
  const { transaction, head, nowMs } = commit;
  const holder = await holderFor(deps, commit, caller, space, request);
  await makeRoom(commit, settings, holder);
  const id = randomBytes(8).toString('hex');
  const key = `${API_KEY_PREFIX}${id}_${randomBytes(32).toString('hex')}`;
  const record: ApiKeyRecord = {
    id,
    hash: hashOf(key),
    holder: { id: holder.id, space },
    serial: ++head.trustRevision,
    name: holder.name,
    principal: holder.principal,
    allowsGrpc: request.allowsGrpc,
    label: request.label,
    createdAtMs: nowMs,
    expiresAtMs: nowMs + (request.ttlMs || Math.min(DEFAULT_TTL_MS, settings.maxApiKeyLifetime)),
    checkedAtMs: 0,
    mentionedUntilMs: 0,
  };
  await insertApiKey(transaction, record);
  return { key, apiKey: toApiKey(record) };
}

export function toApiKey(record: ApiKeyRecord): ApiKey {
  const { id, name, principal, allowsGrpc, label, createdAtMs, expiresAtMs, checkedAtMs } = record;
  return { id, name, principal, allowsGrpc, label, createdAtMs, expiresAtMs, checkedAtMs };
}

/** An API key acts as its name, so only one who could come to hold the name anyway gets one. */
async function holderFor(
  deps: Deps,
  commit: NamingCommit,
  caller: Caller,
  space: InSpace,
  { name, principal }: CreateApiKeyRequest,
): Promise<HolderRecord> {
  const existing = await findName(commit.transaction, space, name);
  if (!existing) {
    // Receivers go by the principal, and must not take an outsider for the administrator.
    const owner = principal || (isAdmin(caller) ? tokenPrincipal(name) : '');
    return createWithoutKey(deps, commit, caller, space, { name, principal: owner, base: '' });
  }
  if (existing.origin === 'reserved')
    throw denied(`${existing.name} is a linked agent; give the key another name`);
  if (principal && principal !== existing.principal)
    throw denied(`the name ${existing.name} belongs to another principal`);
  const standing = standingOf(deps.policy(), existing);
  // An administrator can become any token principal, by a join token.
  if (isAdmin(caller) && kindOf(existing.principal) === 'token') {
    checkAllowed(standing, existing, existing.grants);
    return existing;
  }
  if (!mayBind(caller, existing))
    throw denied(
      `only the name ${existing.name}, its base or a login of its principal may issue it an API key`,
    );
  const own = await findHolder(commit.transaction, caller);
  const grants = own && own.space?.id === space?.id ? own.grants : [];
  checkAllowed(standing, existing, grants);
  // Each check of the key goes by the name's own grants.
  const holder = withGrants(existing, grants);
  await saveHolder(commit.transaction, holder);
  return holder;
}

async function makeRoom(
  { transaction, nowMs }: NamingCommit,
  settings: NamingSettings,
  { id, name, principal, space }: HolderRecord,
): Promise<void> {
  const all = { space, nowMs, principal: '', holderId: '' };
  const limits = [
    [{ ...all, holderId: id }, settings.maxKeys, name, '--max-keys'],
    [{ ...all, principal }, settings.maxPerPrincipal, principal, '--max-per-principal'],
    [all, settings.maxNames, 'the space', '--max-names'],
  ] as const;
  for (const [filter, limit, owner, flag] of limits)
    if ((await countApiKeys(transaction, filter)) >= limit)
      throw overLimit(`${owner} has ${limit} API keys already; revoke one (${flag})`);
  const { ended } = await countOfPrincipal(transaction, space, principal);
  checkTurnover(settings, principal, ended);
}

import { randomUUID } from 'node:crypto';
import { checkAmount, denied, invalid, isAdmin, overLimit, shown } from '@entente/contracts';
import type { Caller, DelegateRequest, NamingHandlers, Permission } from '@entente/contracts';
import {
  extendChain,
  howItWidens,
  MAX_CHAIN_LENGTH,
  PERMISSIONS,
  TrustError,
  verifyChain,
  type Link,
} from '@entente/identity';
import type { NamingDeps } from '../deps.js';
import { checkIsName, writeAs } from '../operations/callers.js';
import { requireName } from '../operations/create-name.js';
import { markEnded } from '../operations/end.js';
import { keyToSignUntil, storedTrust } from '../operations/signing.js';
import { expiryAfter } from '../rules/names.js';
import { countDelegations, insertDelegation } from '../sql/expiring.js';
import { mentionUntil } from '../sql/holders.js';
import { keyIn } from '../sql/spaces.js';
import type { NamingCommit } from '../store.js';

type Deps = Pick<NamingDeps, 'audit' | 'clock' | 'security' | 'settings' | 'store'>;

const DEFAULT_TTL_MS = 3_600_000;

export function delegationHandlers(
  deps: Deps,
): Pick<NamingHandlers, 'delegate' | 'revokeDelegation'> {
  const { audit, settings } = deps;
  return {
    delegate: (request, context) =>
      audit.decide('delegate', context, (facts) =>
        writeAs(deps, context, async (commit, caller) => {
          const { transaction, nowMs } = commit;
          checkIsName(caller, 'delegating');
          // One who is acting for another passes that on, rather than its own name.
          const chain = request.parent || (caller.delegation ? context.remote?.delegation : '');
          if (chain === undefined) throw invalid('the parent delegation is missing');
          const link = await linkFor(deps, commit, caller, request, chain);
          const { id, holder, toId, toName, permissions, expiresAtMs } = link;
          const maker = keyIn(caller.space, caller.principal);
          if ((await countDelegations(transaction, maker, nowMs)) >= settings.maxPerPrincipal)
            throw overLimit(
              `${caller.principal} has made ${settings.maxPerPrincipal} delegations that have yet to expire (--max-per-principal)`,
            );
          await insertDelegation(transaction, id, maker, expiresAtMs);
          commit.head.trustRevision++;
          await mentionUntil(transaction, [holder, { id: toId, space: holder.space }], expiresAtMs);
          const delegation = await extendChain(
            chain,
            link,
            await keyToSignUntil(commit, expiresAtMs),
          );
          Object.assign(facts, {
            id,
            name: holder.name,
            to: toName,
            permissions: permissions.join(','),
            expiresAtMs,
          });
          return { delegation, expiresAtMs };
        }),
      ),

    revokeDelegation: ({ delegation }, context) =>
      audit.decide('revoke delegation', context, (facts) =>
        writeAs(deps, context, async (commit, caller, space) => {
          const links = await readEvenIfEnded(commit, delegation);
          const last = links.at(-1);
          if (!last) return {};
          const { id, holder, toName, expiresAtMs } = last;
          if (holder.space?.id !== space?.id) throw denied('the delegation is of another space');
          Object.assign(facts, { id, name: holder.name, to: toName });
          if (!isAdmin(caller) && caller.id !== holder.id && caller.id !== links.at(-2)?.toId)
            throw denied(
              'only the name that made a delegation, the name that it acts for or an administrator may revoke it',
            );
          await markEnded(commit, [
            { id, space, principal: caller.principal, mentionedUntilMs: expiresAtMs },
          ]);
          return {};
        }),
      ),
  };
}

async function linkFor(
  { settings: { maxDelegationLifetime } }: Deps,
  commit: NamingCommit,
  caller: Caller,
  { to, permissions, ttlMs, depth }: DelegateRequest,
  chain: string,
): Promise<Link> {
  checkAmount('ttl_ms', ttlMs, { max: maxDelegationLifetime, flag: '--max-delegation-lifetime' });
  checkAmount('the depth', depth, { max: MAX_CHAIN_LENGTH - 1 });
  const parent = chain ? await parentIn(commit, caller, chain) : undefined;
  const delegate = await requireName(commit.transaction, caller.space, 'the delegate', to);
  const holder = parent?.holder ?? caller;
  if (delegate.id === holder.id)
    throw invalid(`${holder.name} needs no delegation to act as itself`);
  const byDefaultMs = expiryAfter(commit.nowMs, Math.min(DEFAULT_TTL_MS, maxDelegationLifetime));
  const link: Link = {
    id: randomUUID(),
    parent: parent?.id ?? '',
    holder,
    toId: delegate.id,
    toName: delegate.name,
    permissions: checkPermissions(permissions),
    depth,
    expiresAtMs: ttlMs
      ? expiryAfter(commit.nowMs, ttlMs)
      : Math.min(byDefaultMs, parent?.expiresAtMs ?? Infinity),
  };
  const widening = parent && howItWidens(link, parent);
  if (widening) throw denied(`a delegation can only narrow, but ${widening}`);
  return link;
}

async function parentIn(
  { transaction, nowMs }: NamingCommit,
  caller: Caller,
  chain: string,
): Promise<Link> {
  const links = await verifyChain(chain, storedTrust(transaction), nowMs).catch(
    (error: unknown) => {
      throw error instanceof TrustError
        ? denied(`the parent delegation is not good: ${error.message}`)
        : error;
    },
  );
  const parent = links.at(-1)!;
  if (parent.toId !== caller.id || parent.holder.space?.id !== caller.space?.id)
    throw denied(`the parent delegation was made to ${parent.toName}, not to this caller`);
  return parent;
}

/** So that revoking can be repeated. An expired chain gives no links, as it has nothing left to end. */
function readEvenIfEnded({ transaction, nowMs }: NamingCommit, chain: string): Promise<Link[]> {
  const trust = { ...storedTrust(transaction), hasEnded: () => false };
  return verifyChain(chain, trust, nowMs).catch((error: unknown) => {
    if (!(error instanceof TrustError)) throw error;
    if (error.reason === 'EXPIRED') return [];
    throw invalid(error.message);
  });
}

function checkPermissions(given: string[]): Permission[] {
  const expected = `expected some of ${PERMISSIONS.join(', ')}`;
  const odd = given.find((one) => !PERMISSIONS.includes(one as Permission));
  if (odd !== undefined) throw invalid(`${shown(odd)} is not a permission; ${expected}`);
  if (given.length === 0) throw invalid(`the permissions are missing; ${expected}`);
  return PERMISSIONS.filter((permission) => given.includes(permission));
}

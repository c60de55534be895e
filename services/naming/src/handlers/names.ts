import { denied, invalid, serviceOf, StatusError, type NamingHandlers } from '@entente/contracts';
import { keyId } from '@entente/identity';
import { numberedPage } from '@entente/runtime';
import type { NamingDeps } from '../deps.js';
import { callerEnded, checkKeyProof, claimProof, spaceOf, writeAs } from '../operations/callers.js';
import { createOrBind, requireName } from '../operations/create-name.js';
import { endHolders } from '../operations/end.js';
import { checkNewName, toName, type HolderRecord } from '../rules/names.js';
import { checkPrincipal, kindOf } from '../rules/principals.js';
import { readBoundKeys } from '../sql/bound-keys.js';
import { readHead } from '../sql/head.js';
import { findHolder, findOfPrincipal, listNames } from '../sql/holders.js';
import { deleteJoinTokens } from '../sql/join-tokens.js';
import { firstCursorOf, type InSpace } from '../sql/spaces.js';
import type { NamingCommit } from '../store.js';

type Deps = Pick<NamingDeps, 'audit' | 'clock' | 'policy' | 'security' | 'settings' | 'store'>;

type Calls = 'createName' | 'getName' | 'listNames' | 'watchNames' | 'releaseName' | 'revokeName';

export function nameHandlers(deps: Deps): Pick<NamingHandlers, Calls> {
  const { store, settings, audit } = deps;
  return {
    createName: (request, context) =>
      audit.decide('create name', context, async (facts) => {
        if (request.name) checkNewName(request.name);
        facts.name = request.name;
        const { publicKey, use } = await checkKeyProof(
          deps,
          request.keyProof,
          'name',
          request.name,
        );
        await claimProof(deps, use);
        const response = await writeAs(deps, context, (commit, caller, space) =>
          createOrBind(deps, commit, caller, space, request, publicKey),
        );
        const { name, id, principal } = response.name!;
        Object.assign(facts, { name, id, principal, keyId: keyId(publicKey) });
        return response;
      }),

    async getName(request, context) {
      const name = request.name || (context.caller?.name ?? '');
      const found = await requireName(store, await spaceOf(store, context), 'the name', name);
      return { name: toName(found, await readBoundKeys(store, found)) };
    },

    async listNames({ principal, pageSize, pageToken }, context) {
      if (principal) checkPrincipal(principal);
      const { after, size } = numberedPage({ pageSize, pageToken });
      // Read first, so that the page is at least as new.
      const { cursor } = await readHead(store);
      const found = await listNames(
        store,
        await spaceOf(store, context),
        principal,
        after,
        size + 1,
      );
      const names = found.slice(0, size).map((name) => toName(name));
      return {
        names,
        cursor,
        nextPageToken: found.length > size ? String(names.at(-1)!.serial) : '',
      };
    },

    async *watchNames({ cursor }, context) {
      const space = await spaceOf(store, context);
      if (space && cursor !== undefined && cursor < (await firstCursorOf(store, space)))
        throw new StatusError(
          'OUT_OF_RANGE',
          `the cursor ${cursor} is from before the space was restored; list the names, and watch from that list's cursor`,
        );
      for await (const all of store.feed.follow(await store.feed.startOf(cursor), context.signal)) {
        const events = all.flatMap(({ spaceId, ...event }) =>
          spaceId === space?.id ? [event] : [],
        );
        if (events.length > 0) yield { events };
      }
    },

    releaseName: (_, context) =>
      audit.decide('release', context, (facts) =>
        writeAs(deps, context, async (commit, caller) => {
          if (serviceOf(caller)) throw denied('a platform service has nothing to release');
          const holder = await findHolder(commit.transaction, caller);
          if (!holder) throw callerEnded(caller);
          const ended = await endHolders(commit, settings, [holder], 'NAME_EVENT_KIND_RELEASED');
          Object.assign(facts, { id: holder.id, namesEnded: ended.length });
          return { ended };
        }),
      ),

    revokeName: ({ name, principal, reason }, context) =>
      audit.decide('revoke', context, (facts) =>
        writeAs(deps, context, async (commit, _, space) => {
          if (!name === !principal) throw invalid('give either a name or a principal to revoke');
          const holders = name
            ? [await requireName(commit.transaction, space, 'the name', name)]
            : await takeAllOf(commit, space, principal!);
          const ended = await endHolders(commit, settings, holders, 'NAME_EVENT_KIND_REVOKED');
          Object.assign(facts, {
            name,
            principal: principal || holders[0]!.principal,
            reason,
            namesEnded: ended.length,
          });
          return { ended };
        }),
      ),
  };
}

async function takeAllOf(
  { transaction }: NamingCommit,
  space: InSpace,
  principal: string,
): Promise<HolderRecord[]> {
  checkPrincipal(principal);
  if (kindOf(principal) === 'platform')
    throw invalid('a platform service cannot be revoked; change its secret');
  const holders = await findOfPrincipal(transaction, space, principal);
  const joinTokens = await deleteJoinTokens(transaction, space, principal);
  // A misspelt principal must not look like a revoked one.
  if (holders.length + joinTokens === 0)
    throw new StatusError('NOT_FOUND', `${principal} has no names, logins or join tokens`);
  return holders;
}

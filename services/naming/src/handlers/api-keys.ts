import {
  checkAmount,
  denied,
  invalid,
  isAdmin,
  serviceOf,
  StatusError,
  type NamingHandlers,
} from '@entente/contracts';
import { numberedPage } from '@entente/runtime';
import type { NamingDeps } from '../deps.js';
import { createApiKey, toApiKey } from '../operations/api-keys.js';
import { callerOf, spaceOf, writeAs } from '../operations/callers.js';
import { mayBind, requireName } from '../operations/create-name.js';
import { markEnded } from '../operations/end.js';
import { checkNewName } from '../rules/names.js';
import { deleteApiKey, findApiKey, listApiKeys } from '../sql/api-keys.js';
import { findHolder } from '../sql/holders.js';

type Deps = Pick<NamingDeps, 'audit' | 'clock' | 'policy' | 'security' | 'settings' | 'store'>;

const MAX_LABEL_LENGTH = 200;

export function apiKeyHandlers(
  deps: Deps,
): Pick<NamingHandlers, 'createApiKey' | 'listApiKeys' | 'revokeApiKey'> {
  const { audit, clock, settings, store } = deps;
  return {
    createApiKey: (request, context) =>
      audit.decide('create api key', context, async (facts) => {
        checkNewName(request.name);
        facts.name = request.name;
        const limit = { max: settings.maxApiKeyLifetime, flag: '--max-api-key-lifetime' };
        checkAmount('ttl_ms', request.ttlMs, limit);
        if (request.label.length > MAX_LABEL_LENGTH || /[\p{Cc}\p{Cs}]/u.test(request.label))
          throw invalid(`the label must have at most ${MAX_LABEL_LENGTH} printable characters`);
        const response = await writeAs(deps, context, (commit, caller, space) =>
          createApiKey(deps, commit, caller, space, request),
        );
        const { id, principal, allowsGrpc, expiresAtMs } = response.apiKey!;
        const opens = allowsGrpc ? 'doors,grpc' : 'doors';
        Object.assign(facts, { apiKey: id, principal, opens, expiresAtMs });
        return response;
      }),

    async listApiKeys({ name, pageSize, pageToken }, context) {
      const caller = callerOf(context);
      if (serviceOf(caller)) throw denied('a platform service has no API keys');
      const seesAll = isAdmin(caller);
      const { after, size } = numberedPage({ pageSize, pageToken });
      const space = await spaceOf(store, context);
      const holder = name ? await requireName(store, space, 'the name', name) : undefined;
      if (holder && !seesAll && !mayBind(caller, holder))
        throw denied(`the name ${holder.name} is not the caller's`);
      const own = seesAll ? undefined : caller;
      const filter = {
        space,
        nowMs: clock.now(),
        principal: own?.principal ?? '',
        holderId: holder?.id ?? (own?.name ? own.id : ''),
      };
      const found = await listApiKeys(store, filter, after, size + 1);
      return {
        apiKeys: found.slice(0, size).map(toApiKey),
        nextPageToken: found.length > size ? String(found[size - 1]!.serial) : '',
      };
    },

    revokeApiKey: ({ id, reason }, context) =>
      audit.decide('revoke api key', context, (facts) =>
        writeAs(deps, context, async (commit, caller, space) => {
          const { transaction } = commit;
          // It is not quoted, since it may be the key itself.
          if (!/^[\da-f]{16}$/.test(id))
            throw invalid("an API key's id is 16 hexadecimal digits, as the list of keys shows");
          const found = await findApiKey(transaction, space, id);
          if (!found) throw new StatusError('NOT_FOUND', `there is no API key ${id}`);
          const { name, principal } = found;
          Object.assign(facts, { apiKey: id, name, principal, reason });
          const holder = (await findHolder(transaction, found.holder))!;
          if (!isAdmin(caller) && !mayBind(caller, holder))
            throw denied(`the API key ${id} is not for a name of the caller's`);
          await deleteApiKey(transaction, id);
          await markEnded(commit, [{ ...found, space }]);
          return { apiKey: toApiKey(found) };
        }),
      ),
  };
}

import { checkIsNoPattern, checkName, denied, invalid, isAdmin } from '@entente/contracts';
import type { Mail, SecureProxyHandlers } from '@entente/contracts';
import { numberedPage } from '@entente/runtime';
import type { ProxyDeps } from '../deps.js';
import { lookUp } from '../records.js';
import { checkOwner } from '../rules/access.js';
import { isDenial } from '../rules/filter.js';
import { toDenial } from '../screening/audit.js';
import { Policy } from '../screening/policy.js';
import { countDropped, listDenials, saveDenials } from '../sql/denials.js';

type Deps = Pick<ProxyDeps, 'clock' | 'settings' | 'stopping' | 'store' | 'transport'>;

const DEFAULT_PAGE_SIZE = 100;

export function decisionHandlers(
  deps: Deps,
): Pick<SecureProxyHandlers, 'checkMessage' | 'listDenials'> {
  const { store, clock } = deps;
  return {
    async checkMessage({ name, envelope, origin, groups, isReply, madeOf }, context) {
      // The gateway asks about what it makes of a call to a legacy agent's skill.
      const caller = context.rights?.speakForLegacyAgents ? undefined : context.caller;
      const { enforced, record } = await lookUp(deps, name, { ...context, caller });
      if (madeOf && caller) throw denied('only the gateway may have a denial recorded');
      if (!envelope) throw invalid('the envelope is missing');
      const mail: Mail = {
        id: madeOf?.messageId ?? '',
        acceptedAtMs: clock.now(),
        expiresAtMs: 0,
        origin: origin ?? { agent: envelope.sender, trust: 'TRUST_ASSERTED', dialect: '' },
        envelope,
        addressing: 'ADDRESSING_DIRECT',
        receiverCount: 1,
        traceparent: '',
        screening: { inboxId: 0, names: groups },
      };
      const policy = await Policy.of(deps, record);
      try {
        const answer = { decision: await policy.decide(mail, isReply), dryRun: record.isDryRun };
        if (madeOf && isDenial(answer.decision)) {
          const denial = toDenial(mail, {
            ...answer,
            agent: enforced.name,
            deniedAtMs: clock.now(),
          });
          const denials = new Map([[madeOf.position, denial]]);
          await store.transaction((one) =>
            saveDenials(one, madeOf.inboxId, enforced.ownerId, denials),
          );
        }
        return answer;
      } finally {
        policy.close();
      }
    },

    async listDenials({ name: asked, pageSize, pageToken, newestFirst }, { caller }) {
      const name =
        asked || (caller && !isAdmin(caller) ? (caller.delegation?.holder ?? caller).name : '');
      if (name) checkName('the agent name', name);
      const ownerId = checkOwner(caller, name, 'read', 'manage');
      const { after, size } = numberedPage({ pageSize, pageToken }, DEFAULT_PAGE_SIZE);
      const found = await listDenials(store, {
        name,
        ownerId,
        lastId: after,
        isNewestFirst: newestFirst,
        limit: size + 1,
      });
      if (found.length === 0 && !pageToken) await checkIsNoPattern(deps.transport, name);
      const denials = found.slice(0, size);
      return {
        denials,
        nextPageToken: found.length > size ? String(denials.at(-1)!.id) : '',
        droppedAtLimit: await countDropped(store),
      };
    },
  };
}

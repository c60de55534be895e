import {
  checkIsNoPattern,
  checkName,
  invalid,
  isAdmin,
  type Mail,
  type SecureProxyHandlers,
} from '@entente/contracts';
import type { Core } from '../core.js';
import { checkOwner } from '../rules/access.js';
import { Policy } from '../screening/policy.js';
import { countDropped, listDenials } from '../sql/denials.js';
import { lookUp } from './look-up.js';

const DEFAULT_PAGE_SIZE = 100;
const MAX_PAGE_SIZE = 1000;

export function decisionHandlers(
  core: Core,
): Pick<SecureProxyHandlers, 'checkMessage' | 'listDenials'> {
  const { store, clock } = core;
  return {
    async checkMessage({ name, envelope, origin, groups, isReply }, context) {
      const { record } = await lookUp(core, name, context);
      if (!envelope) throw invalid('the envelope is missing');
      const mail: Mail = {
        id: '',
        acceptedAtMs: clock.now(),
        expiresAtMs: 0,
        origin: origin ?? { agent: envelope.sender, trust: 'TRUST_ASSERTED', dialect: '' },
        envelope,
        addressing: 'ADDRESSING_DIRECT',
        receiverCount: 1,
        traceparent: '',
        screening: { inboxId: 0, names: groups },
      };
      const policy = await Policy.of(core, record);
      try {
        return { decision: await policy.decide(mail, isReply), dryRun: record.isDryRun };
      } finally {
        policy.close();
      }
    },

    async listDenials({ name: asked, pageSize, pageToken, newestFirst }, { caller }) {
      const name =
        asked || (caller && !isAdmin(caller) ? (caller.delegation?.holder ?? caller).name : '');
      if (name) checkName('the agent name', name);
      const ownerId = checkOwner(caller, name, 'read', 'manage');
      if (!/^\d{0,15}$/.test(pageToken)) throw invalid('the page token is not from this list');
      const size = Math.min(pageSize || DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE);
      const found = await listDenials(store, {
        name,
        ownerId,
        lastId: Number(pageToken),
        isNewestFirst: newestFirst,
        limit: size + 1,
      });
      if (found.length === 0 && !pageToken) await checkIsNoPattern(core.transport, name);
      const denials = found.slice(0, size);
      return {
        denials,
        nextPageToken: found.length > size ? String(denials.at(-1)!.id) : '',
        droppedAtLimit: await countDropped(store),
      };
    },
  };
}

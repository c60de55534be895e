import { API_KEY_PREFIX, hasCode, type NamingHandlers } from '@entente/contracts';
import { isRefusal } from '../audit.js';
import type { NamingDeps } from '../deps.js';
import { Attempts } from '../logins/attempts.js';
import type { OidcVerifier } from '../logins/oidc.js';
import { spaceOf } from '../operations/callers.js';
import { passForApiKey, passForOidc } from '../operations/passes.js';
import { checkAllowed, discoveryOf, standingOf } from '../rules/policy.js';
import { findApiKey } from '../sql/api-keys.js';
import { findHolder } from '../sql/holders.js';

export function bearerHandlers(
  deps: NamingDeps,
  oidc: OidcVerifier,
): Pick<NamingHandlers, 'checkBearer' | 'checkStanding' | 'listIssuers'> {
  const attempts = new Attempts(deps);
  return {
    // A token cannot be guessed, so a good one passes even when its address is over the limit.
    // Otherwise one stranger could lock out everyone who comes through the same proxy.
    async checkBearer({ token, address }, context) {
      const isKey = token.startsWith(API_KEY_PREFIX);
      const remote = { address, credential: '', proof: '', delegation: '' };
      try {
        const pass = await attempts.run(
          'check bearer',
          isKey ? 'api key' : 'oidc',
          { ...context, remote },
          async ({ facts }) =>
            isKey
              ? passForApiKey(deps, token, facts)
              : passForOidc(deps, await oidc.check(token, 'doorAudience'), facts),
        );
        return { pass, refusal: '', isLimited: false };
      } catch (error) {
        if (!isRefusal(error)) throw error;
        const isLimited = hasCode(error, 'RESOURCE_EXHAUSTED');
        return { pass: null, refusal: error.message, isLimited };
      }
    },

    async checkStanding({ holderId: id, apiKeyId }, context) {
      const { store, clock } = deps;
      const space = await spaceOf(store, context);
      const holder = await findHolder(store, { id, space });
      const key = apiKeyId ? await findApiKey(store, space, apiKeyId) : { expiresAtMs: Infinity };
      if (!holder || !key || key.expiresAtMs <= clock.now()) return { isAdmitted: false };
      try {
        checkAllowed(standingOf(deps.policy(), holder), holder, holder.grants);
        return { isAdmitted: true };
      } catch (error) {
        if (!isRefusal(error)) throw error;
        return { isAdmitted: false };
      }
    },

    listIssuers() {
      // One that shows its keys only to a token of its own, as Kubernetes does, signs no client in.
      const open = deps.policy().issuers.filter(({ tokenFile }) => !tokenFile);
      const issuers = open.map((one) => ({
        name: one.name,
        issuer: one.issuer,
        discovery: discoveryOf(one),
        audience: one.doorAudience,
      }));
      return Promise.resolve({ issuers });
    },
  };
}

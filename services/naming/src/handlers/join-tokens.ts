import { randomBytes } from 'node:crypto';
import {
  checkAmount,
  hashOf,
  invalid,
  overLimit,
  shown,
  type NamingHandlers,
} from '@entente/contracts';
import type { NamingDeps } from '../deps.js';
import { writeAs } from '../operations/callers.js';
import { isNamePattern, NAME_PATTERN_RULE } from '../rules/names.js';
import { tokenPrincipal } from '../rules/principals.js';
import { countJoinTokens, insertJoinToken } from '../sql/join-tokens.js';

type Deps = Pick<NamingDeps, 'audit' | 'clock' | 'security' | 'settings' | 'store'>;

const DEFAULT_TTL_MS = 3_600_000;
const MAX_TTL_MS = 30 * 86_400_000;
const MAX_PATTERNS = 100;
/** Lets a secret scanner know one, and keeps it from starting with a dash like a flag. */
const PREFIX = 'entente_join_';

export function joinTokenHandlers(deps: Deps): Pick<NamingHandlers, 'createJoinToken'> {
  const { maxNames } = deps.settings;
  return {
    createJoinToken: (request, context) =>
      deps.audit.decide('create join token', context, (facts) => {
        const { names: grants, ttlMs } = request;
        const principal = tokenPrincipal(request.principal);
        const uses = request.uses || 1;
        checkAmount('ttl_ms', ttlMs, { max: MAX_TTL_MS });
        checkAmount('the number of names', grants.length, { max: MAX_PATTERNS });
        const odd = grants.find((pattern) => !isNamePattern(pattern));
        if (odd !== undefined) throw invalid(`${shown(odd)} is not ${NAME_PATTERN_RULE}`);
        return writeAs(deps, context, async ({ transaction, nowMs }, _, space) => {
          if ((await countJoinTokens(transaction, space, nowMs)) >= maxNames)
            throw overLimit(`there are ${maxNames} join tokens already (--max-names)`);
          const token = PREFIX + randomBytes(32).toString('base64url');
          const expiresAtMs = nowMs + (ttlMs || DEFAULT_TTL_MS);
          await insertJoinToken(transaction, {
            hash: hashOf(token),
            space,
            principal,
            grants,
            uses,
            expiresAtMs,
          });
          Object.assign(facts, { principal, names: grants.join(','), uses, expiresAtMs });
          return { token, expiresAtMs };
        });
      }),
  };
}

import { pause, type NamingHandlers } from '@entente/contracts';
import type { NamingDeps } from '../deps.js';
import { writeAs } from '../operations/callers.js';
import { readJwks, rotate } from '../operations/signing.js';
import { readEnded } from '../sql/ended.js';
import { readSigningKeys } from '../sql/signing-keys.js';

type Deps = Pick<NamingDeps, 'audit' | 'clock' | 'security' | 'stopping' | 'store'>;

/** Time for every watcher to hear of a new key before it signs anything, even by polling. */
const NOTICE_MS = 600;
const PAGE_SIZE = 1000;

export function trustHandlers(
  deps: Deps,
): Pick<NamingHandlers, 'getKeys' | 'rotateKeys' | 'watchTrust'> {
  const { store, clock, audit } = deps;
  return {
    getKeys: async () => ({ jwks: await readJwks(store) }),

    rotateKeys: (_, context) =>
      audit.decide('rotate keys', context, async (facts) => {
        const next = (await readSigningKeys(store))[1]!;
        const leftMs = Math.min(NOTICE_MS, next.sinceMs + NOTICE_MS - clock.now());
        if (leftMs > 0) await pause(leftMs, deps.stopping);
        const keyId = await writeAs(deps, context, async (commit) => {
          const [current, stillNext] = await readSigningKeys(commit.transaction);
          // Another rotation has done the job meanwhile, and its next key has had no notice.
          return stillNext!.id === next.id ? rotate(commit) : current!.id;
        });
        facts.keyId = keyId;
        return { keyId };
      }),

    async *watchTrust(_, { signal }) {
      let revision = 0;
      let jwksSent = '';
      let isCurrent = false;
      for await (const readAgain of store.feed.wakeUps(signal)) {
        const rows = await readEnded(store, revision, PAGE_SIZE);
        const jwks = await readJwks(store);
        if (isCurrent && rows.length === 0 && jwks === jwksSent) continue;
        if (rows.length === PAGE_SIZE) readAgain();
        else isCurrent = true;
        const ended = rows.map(({ id, forgetAtMs }) => ({ id, forgetAtMs }));
        yield { jwks: jwks === jwksSent ? '' : jwks, ended, isCurrent };
        jwksSent = jwks;
        revision = rows.at(-1)?.revision ?? revision;
      }
    },
  };
}

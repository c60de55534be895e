import { pause, type NamingHandlers } from '@entente/contracts';
import type { NamingDeps } from '../deps.js';
import { writeAs } from '../operations/callers.js';
import { readJwks, rotate } from '../operations/signing.js';
import { readSigningKeys } from '../sql/signing-keys.js';

type Deps = Pick<NamingDeps, 'audit' | 'clock' | 'security' | 'stopping' | 'store'>;

/** Time for every watcher to hear of a new key before it signs anything, even by polling. */
const NOTICE_MS = 600;

export function keyHandlers(deps: Deps): Pick<NamingHandlers, 'getKeys' | 'rotateKeys'> {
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
  };
}

import { Aging, type Background } from '@entente/runtime';
import type { NamingDeps } from './deps.js';
import { endHolders } from './operations/end.js';
import { dropSpentKeys, rotateIfDue } from './operations/signing.js';
import type { PolicyFile } from './policy/policy-file.js';
import { dropIdleKeys } from './sql/bound-keys.js';
import { forgetExpired } from './sql/expiring.js';
import { findIdleLogins } from './sql/holders.js';

type Deps = Pick<NamingDeps, 'audit' | 'clock' | 'settings' | 'store'>;

const POLL_MS = 250;
const RELOAD_MS = 1000;
const SWEEP_MS = 60_000;
const LOGINS_AT_ONCE = 1000;

/** Starts the work that time brings about. Every replica does all of it, under the one lock. */
export function startUpkeep({ repeat }: Background, deps: Deps, policyFile: PolicyFile): void {
  const aging = new Aging(deps.clock);
  repeat(POLL_MS, () => deps.store.feed.poll());
  repeat(RELOAD_MS, () => policyFile.reload());
  repeat(SWEEP_MS, () => sweep(deps, aging));
}

async function sweep({ store, settings, audit }: Deps, aging: Aging): Promise<void> {
  const keyId = await store.write(async (commit) => {
    const { transaction, head } = commit;
    const nowMs = (head.agedMs = aging.advance(head.agedMs));
    // Renewal is what counts as use, and a holder need not renew while its credential is good.
    const idleSinceMs = nowMs - Math.max(settings.keyIdle, settings.credentialLifetime);
    const logins = await findIdleLogins(transaction, idleSinceMs, LOGINS_AT_ONCE);
    await endHolders(commit, settings, logins, 'NAME_EVENT_KIND_RELEASED');
    await dropIdleKeys(transaction, idleSinceMs);
    await forgetExpired(transaction, nowMs);
    await dropSpentKeys(commit, nowMs);
    return rotateIfDue(commit, settings.keyRotation);
  });
  if (keyId) audit.record('rotate keys', 'allowed', { keyId });
  await store.reclaim();
}

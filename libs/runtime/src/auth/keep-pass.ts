import {
  hasCode,
  StatusError,
  toStatusError,
  unauthenticated,
  type Pass,
} from '@entente/contracts';
import type { Cancel, Clock } from '../time/clock.js';
import { RETRY_PASS_MS } from './passes.js';

/**
 * Renews a pass for as long as a call lasts, so that a stream lives as long as its token. Calls
 * `cut` once there is no pass, or the next gives other rights than the call began with.
 */
export function keepPass(
  clock: Clock,
  first: Pass,
  renew: () => Promise<Pass>,
  cut: (error: StatusError) => void,
): Cancel {
  let isOver = false;
  let cancel = renewWhenDue(first, 0);

  function renewWhenDue({ renewAtMs, expiresAtMs }: Pass, leastMs: number): Cancel {
    const nowMs = clock.now();
    const dueAtMs = Math.min(Math.max(renewAtMs, nowMs + leastMs), expiresAtMs);
    return clock.after(dueAtMs - nowMs, () => {
      next().then(
        (pass) => void (isOver || (cancel = renewWhenDue(pass, RETRY_PASS_MS))),
        (error: unknown) => void (isOver || cut(toStatusError(error))),
      );
    });
  }

  async function next(): Promise<Pass> {
    if (clock.now() >= first.tokenExpiresAtMs)
      throw unauthenticated(`the ${first.apiKeyId ? 'API key' : 'OIDC token'} has expired`);
    const pass = await renew().catch((error: unknown) => {
      throw hasCode(error, 'RESOURCE_EXHAUSTED')
        ? unauthenticated('the bearer token is no longer good')
        : error;
    });
    if (rightsIn(pass) === rightsIn(first)) return pass;
    throw new StatusError('UNAVAILABLE', "this stream's rights have changed; open it again");
  }

  return () => {
    isOver = true;
    cancel();
  };
}

function rightsIn({ holderId, trustLevel, names }: Pass): string {
  return JSON.stringify([holderId, trustLevel, names]);
}

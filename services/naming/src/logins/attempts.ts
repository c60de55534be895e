import { hasCode, overLimit, type CallContext } from '@entente/contracts';
import { isRefusal, type Facts } from '../audit.js';
import type { NamingDeps } from '../deps.js';
import { FailureCounts, peerOf } from '../rules/failure-counts.js';

type Deps = Pick<NamingDeps, 'audit' | 'clock' | 'settings'>;

export interface LoginAttempt {
  facts: Facts;
  /** Throws if the peer has failed too often. */
  checkLimit: () => void;
}

/**
 * Audits the calls that anyone may make, and limits their failures. Each method is counted apart,
 * so an agent with a stale join token cannot lock out the services that share its address.
 */
export class Attempts {
  readonly #failures: FailureCounts;

  constructor(private readonly deps: Deps) {
    this.#failures = new FailureCounts(deps.settings.maxLoginFailures);
  }

  async run<T>(
    action: string,
    method: string,
    context: CallContext,
    work: (attempt: LoginAttempt) => Promise<T>,
  ): Promise<T> {
    const { clock, audit } = this.deps;
    const key = `${method} ${peerOf(context.remote?.address ?? '')}`;
    const facts: Facts = { method };
    let isLimited = false;
    const checkLimit = (): void => {
      const waitMs = this.#failures.waitMs(key, clock.now());
      if (waitMs === 0) return;
      isLimited = true;
      audit.limited(action);
      throw overLimit(
        `too many failed attempts from this address; try again in ${Math.ceil(waitMs / 1000)} s`,
      );
    };
    try {
      const result = await work({ facts, checkLimit });
      audit.record(action, 'allowed', facts, context);
      return result;
    } catch (error) {
      if (isLimited || !isRefusal(error)) throw error;
      if (hasCode(error, 'UNAUTHENTICATED', 'PERMISSION_DENIED')) {
        checkLimit();
        this.#failures.add(key, clock.now());
      }
      const limitedForMs = this.#failures.waitMs(key, clock.now()) || undefined;
      audit.record(action, 'refused', { ...facts, cause: error.message, limitedForMs }, context);
      throw error;
    }
  }
}

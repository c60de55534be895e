import { hasCode, type CallContext } from '@entente/contracts';
import {
  addGauge,
  auditLog,
  markAudited,
  type Logger,
  type ServiceContext,
} from '@entente/runtime';
import type { Queryable } from '@entente/store';
import { Counter } from 'prom-client';
import { readHead } from './sql/head.js';

const MAX_FACT_LENGTH = 600;

/** What a decision was about. Never a secret or a token. */
export type Facts = Record<string, string | number | undefined>;

/** The naming service's audit log and metrics. */
export class Audit {
  readonly #log: Logger;
  readonly #decisions: Counter;

  /** The counts are read from the store, so every replica reports the same. */
  constructor({ log, metrics }: ServiceContext, store: Queryable) {
    this.#log = auditLog(log);
    this.#decisions = new Counter({
      name: 'entente_naming_decisions_total',
      help: 'Decisions of the naming service.',
      labelNames: ['action', 'outcome'],
      registers: [metrics],
    });
    const counts = { names: 'Verifiable names.', logins: 'Logins that can be renewed.' };
    for (const count of ['names', 'logins'] as const)
      addGauge(
        metrics,
        `entente_${count}`,
        counts[count],
        async () => (await readHead(store))[count],
      );
  }

  /** Records how the work ends. It adds to the facts as it learns them. */
  async decide<T>(
    action: string,
    context: CallContext,
    work: (facts: Facts) => Promise<T>,
  ): Promise<T> {
    const facts: Facts = {};
    try {
      const result = await work(facts);
      this.record(action, 'allowed', facts, context);
      return result;
    } catch (error) {
      if (isRefusal(error)) {
        this.record(action, 'refused', { ...facts, cause: error.message }, context);
        markAudited(error);
      }
      throw error;
    }
  }

  record(
    action: string,
    outcome: 'allowed' | 'refused',
    facts: Facts,
    context?: CallContext,
  ): void {
    this.#decisions.inc({ action, outcome });
    const { caller, remote } = context ?? {};
    const all = {
      caller: caller?.principal,
      callerName: caller?.name || undefined,
      callerSpace: caller?.space?.name,
      space: context?.space,
      address: remote?.address,
      ...facts,
    };
    const cut = Object.entries(all).map(([key, value]): [string, unknown] => [
      key,
      typeof value === 'string' ? value.slice(0, MAX_FACT_LENGTH) : value,
    ]);
    this.#log.info({ action, outcome, ...Object.fromEntries(cut) }, `${action}: ${outcome}`);
  }

  /** Counted but not logged, or a flood of attempts would be a flood of lines. */
  limited(action: string): void {
    this.#decisions.inc({ action, outcome: 'limited' });
  }
}

export function isRefusal(error: unknown): error is Error {
  return hasCode(
    error,
    'UNAUTHENTICATED',
    'PERMISSION_DENIED',
    'ALREADY_EXISTS',
    'RESOURCE_EXHAUSTED',
  );
}

import { capTimes } from '@entente/runtime';
import type { CasaContext } from './context.js';
import { QUESTION_LIFE_MS } from './exchanges/exchange.js';
import { STEP_LIFE_MS } from './protection/step-relay.js';

/** What was timed by a clock that was ahead ends no later than if it began now. */
export function capFutureStamps(
  { exchanges, settings }: CasaContext,
  nowMs: number,
): Promise<void> {
  return exchanges.transaction(async (transaction) => {
    const table = 'gateway.casa_exchanges';
    await capTimes(transaction, table, 'due_at_ms', nowMs + settings.casaReplyTimeout);
    await capTimes(transaction, table, 'expires_at_ms', nowMs + QUESTION_LIFE_MS);
    await capTimes(transaction, 'gateway.casa_steps', 'expires_at_ms', nowMs + STEP_LIFE_MS);
  });
}

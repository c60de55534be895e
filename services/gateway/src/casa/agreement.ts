import type { CasaMessage } from '@entente/casa';
import type { Peer } from './agents/peer.js';
import type { CasaContext } from './context.js';
import type { Exchange, Inbound } from './exchanges/exchange.js';
import { agreement } from './format/steps.js';

/** Writes the `agree` that a question is owed. If there is no way now, it goes out with the answer. */
export async function agreeTo(
  { exchanges, stepRelay, clock }: CasaContext,
  asker: Peer,
  exchange: Exchange<Inbound>,
  tell = (step: CasaMessage): Promise<boolean> => asker.tell(step, exchange.details),
): Promise<void> {
  if (asker.isWrittenElsewhere) return stepRelay.passAgreement(asker, exchange);
  if (!(await asker.reach()) || !(await exchanges.claimAgreement(exchange))) return;
  if (!(await tell(agreement(exchange.details, clock.now()))))
    await exchanges.withdrawAgreement(exchange);
}

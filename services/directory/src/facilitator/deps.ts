import type { Wakeup } from '@entente/contracts';
import type { Quota } from '@entente/runtime';
import type { Advertisements } from '../descriptions/advertisements.js';
import type { DescriptionsDeps } from '../descriptions/deps.js';
import type { Call } from './call.js';
import type { Providers } from './providers.js';

/** What the handlers of the facilitator's performatives work with. */
export interface FacilitatorDeps extends DescriptionsDeps {
  advertisements: Advertisements;
  providers: Providers;
  deadlines: { readonly count: number; expect(dueAtMs: number): void };
  brokeredBytes: Quota;
  /** Wakes the loop that tells subscribers of advertisements. */
  newsWakeup: Wakeup;
}

export type Handler = (deps: FacilitatorDeps, call: Call) => Promise<void>;

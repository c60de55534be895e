import type { Wakeup } from '@entente/contracts';
import type { Advertisements } from '../descriptions/advertisements.js';
import type { Core } from '../descriptions/core.js';
import type { Quota } from '../quota.js';
import type { Deadlines } from './brokering/deadlines.js';
import type { Call } from './call.js';
import type { Providers } from './providers.js';

/** What the handlers of the facilitator's performatives work with. */
export interface Desk extends Core {
  advertisements: Advertisements;
  providers: Providers;
  deadlines: Deadlines;
  brokeredBytes: Quota;
  /** Wakes the loop that tells subscribers of advertisements. */
  newsWakeup: Wakeup;
}

export type Handler = (desk: Desk, call: Call) => Promise<void>;

import type { Clock, Logger, ProofLedger } from '@entente/runtime';
import type { Audit } from './audit.js';
import type { Policy } from './rules/policy.js';
import type { NamingSettings } from './settings.js';
import type { NamingStore } from './store.js';

export interface NamingSecurity {
  ledger: ProofLedger;
  /** The platform secret of "admin" or of a service, if it has one. */
  readSecret(holder: string): Promise<string | undefined>;
}

/** What the handlers of secure mode share. */
export interface NamingDeps {
  settings: NamingSettings;
  security: NamingSecurity;
  clock: Clock;
  log: Logger;
  store: NamingStore;
  audit: Audit;
  /** As the configuration file has it now. */
  policy(): Policy;
  stopping: AbortSignal;
}

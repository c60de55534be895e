import type { Use } from '@entente/identity';

export interface ProofLedger {
  /** Resolves with false if the proof has been used before, on any replica. */
  claim(use: Use): Promise<boolean>;
}

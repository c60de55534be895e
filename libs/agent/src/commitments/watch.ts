import {
  isTransient,
  pause,
  type CommitmentFilter,
  type Commitments as Client,
} from '@entente/contracts';
import type { Commitment } from './types.js';
import { commitmentFromWire } from './wire.js';

const RESUME_PAUSE_MS = 250;

/** The changes after `cursor`, resuming with no gap whenever the platform has been away. */
export async function* changesAfter(
  client: Client,
  filter: CommitmentFilter,
  cursor: number,
  signal: AbortSignal,
): AsyncGenerator<Commitment> {
  while (!signal.aborted) {
    try {
      for await (const response of client.watchCommitments({ filter, cursor }, { signal })) {
        yield* response.commitments.map(commitmentFromWire);
        cursor = response.cursor;
      }
    } catch (error) {
      if (!signal.aborted && !isTransient(error)) throw error;
    }
    await pause(RESUME_PAUSE_MS, signal);
  }
}

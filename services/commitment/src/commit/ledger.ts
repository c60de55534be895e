import { StatusError } from '@entente/contracts';
import { CommitQueue, type ServiceContext } from '@entente/runtime';
import type { Database } from '@entente/store';
import type { CommitmentSettings } from '../settings.js';
import { lockHead } from '../sql/head.js';
import { Draft } from './draft.js';

/** Runs operations under the head's lock. */
export type Ledger = CommitQueue<Draft>;

export function createLedger(
  { clock, log }: ServiceContext,
  database: Database,
  settings: CommitmentSettings,
  onCommit: (draft: Draft) => void,
): Ledger {
  let failedAtMs = -Infinity;
  return new CommitQueue<Draft>(database, log, {
    storeName: "the commitments' store",
    maxQueued: 10_000,
    maxOperationsPerCommit: 100,
    stoppingError,
    begin: async (transaction) =>
      new Draft(transaction, await lockHead(transaction), clock.now(), settings, failedAtMs),
    afterEach: (draft) => draft.followUp(),
    save: (draft) => draft.save(),
    committed: onCommit,
    failed: () => void (failedAtMs = clock.now()),
  });
}

export function stoppingError(): StatusError {
  return new StatusError(
    'UNAVAILABLE',
    'this commitment replica is starting or stopping; try again',
  );
}

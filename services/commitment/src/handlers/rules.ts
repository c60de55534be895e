import type { CommitmentHandlers } from '@entente/contracts';
import type { Rules } from '@entente/runtime';

/** Whose commitment a call names is known only once it is read, so `Access` checks the rest then. */
export const COMMITMENT_RULES: Rules<CommitmentHandlers> = {
  createCommitment: 'any credential',
  getCommitment: 'any credential',
  listCommitments: 'any credential',
  watchCommitments: 'any credential',
  designateCommitment: 'any credential',
  updateCommitment: 'any credential',
  extendCommitment: 'any credential',
  releaseCommitment: 'any credential',
  getDebtorRecord: 'any credential',
  setNotices: 'any credential',
  pullExecutable: 'any credential',
  beginExecution: 'any credential',
  renewExecution: 'any credential',
  finishExecution: 'any credential',
};

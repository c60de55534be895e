import { COMMITMENT_SERVICE, type CommitmentHandlers } from '@entente/contracts';
import type { Rules, Start } from '@entente/runtime';
import { startCommitments } from './commitment-service.js';
import { COMMITMENT_SETTINGS } from './settings.js';
import { COMMITMENT_MIGRATIONS, COMMITMENT_SCHEMA } from './sql/migrations.js';

export { COMMITMENT_MIGRATIONS, COMMITMENT_SCHEMA, COMMITMENT_SETTINGS, startCommitments };

export const settings = COMMITMENT_SETTINGS;
export const schemas = [{ name: COMMITMENT_SCHEMA, migrations: COMMITMENT_MIGRATIONS }];
export const probes = ['transport'] as const;

export const start: Start<typeof settings, 'transport' | 'naming'> = async (
  context,
  given,
  host,
) => {
  const service = await startCommitments(context, given, {
    transport: host.peers.transport,
    naming: host.isSecure ? host.peers.naming : undefined,
  });
  return {
    ...service,
    services: [{ name: COMMITMENT_SERVICE, handlers: service.handlers, rules: COMMITMENT_RULES }],
  };
};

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

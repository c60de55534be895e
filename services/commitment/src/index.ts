export { startCommitments, type CommitmentPeers } from './commitment-service.js';
export { COMMITMENT_RULES } from './handlers/rules.js';
export { COMMITMENT_SETTINGS, type CommitmentSettings } from './settings.js';
export { COMMITMENT_MIGRATIONS, COMMITMENT_SCHEMA } from './sql/migrations.js';

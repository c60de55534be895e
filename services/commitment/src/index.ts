import { COMMITMENT_SERVICE } from '@entente/contracts';
import type { Start } from '@entente/runtime';
import { startCommitments } from './commitment-service.js';
import { COMMITMENT_RULES } from './handlers/rules.js';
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

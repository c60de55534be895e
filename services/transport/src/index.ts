import { TRANSPORT_SERVICE } from '@entente/contracts';
import type { Start } from '@entente/runtime';
import { TRANSPORT_RULES } from './handlers/rules.js';
import { TRANSPORT_SETTINGS } from './settings.js';
import { TRANSPORT_MIGRATIONS, TRANSPORT_SCHEMA } from './log/sql/migrations.js';
import { startTransport } from './transport.js';

export { hasVerifiableNames } from './log/sql/routes.js';
export { startTransport, TRANSPORT_MIGRATIONS, TRANSPORT_SCHEMA, TRANSPORT_SETTINGS };

export const settings = TRANSPORT_SETTINGS;
export const schemas = [{ name: TRANSPORT_SCHEMA, migrations: TRANSPORT_MIGRATIONS }];

export const start: Start<typeof settings, 'naming'> = async (
  context,
  given,
  { peers, gate, siblings },
) => {
  const service = await startTransport(context, given, siblings);
  // It may be passed others' calls before its own gate has started.
  if (gate) service.followNames(peers.naming);
  return {
    ...service,
    services: [{ name: TRANSPORT_SERVICE, handlers: service.handlers, rules: TRANSPORT_RULES }],
    maxMessageSize: given.maxMessageSize,
    onAllStarted: () => service.logBacklog(),
  };
};

import { PROXY_SERVICE } from '@entente/contracts';
import { MESSAGE_SETTINGS, type Start } from '@entente/runtime';
import { PROXY_RULES } from './handlers/rules.js';
import { startSecureProxy } from './secure-proxy.js';
import { PROXY_SETTINGS } from './settings.js';
import { PROXY_MIGRATIONS, PROXY_SCHEMA } from './sql/migrations.js';

export { PROXY_SETTINGS, startSecureProxy };

export const settings = { ...PROXY_SETTINGS, maxMessageSize: MESSAGE_SETTINGS.maxMessageSize };
export const schemas = [{ name: PROXY_SCHEMA, migrations: PROXY_MIGRATIONS }];

export const start: Start<typeof settings, 'transport'> = async (context, given, { peers }) => {
  const service = await startSecureProxy(context, given, peers);
  return {
    ...service,
    services: [{ name: PROXY_SERVICE, handlers: service.handlers, rules: PROXY_RULES }],
    maxMessageSize: given.maxMessageSize,
  };
};

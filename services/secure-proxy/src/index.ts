import { PROXY_SERVICE, type SecureProxyHandlers } from '@entente/contracts';
import { MESSAGE_SETTINGS, type Rules, type Start } from '@entente/runtime';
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

/** The handlers check that the name is the caller's. */
export const PROXY_RULES: Rules<SecureProxyHandlers> = {
  protectAgent: 'any credential',
  unprotectAgent: 'any credential',
  getProtection: 'any credential',
  listProtections: 'any credential',
  checkMessage: 'any credential',
  listDenials: 'any credential',
  rotateSigningKey: 'any credential',
  getSigningKeys: 'any credential',
  signCasaFrames: 'service',
};

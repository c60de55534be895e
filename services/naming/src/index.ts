import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { NAMING_SERVICE, type Naming } from '@entente/contracts';
import {
  localClient,
  realClock,
  text,
  UsageError,
  type PageHandler,
  type Start,
} from '@entente/runtime';
import { startNaming } from './naming.js';
import { NAMING_RULES } from './rules/calls.js';
import { NAMING_SETTINGS } from './settings.js';
import { NAMING_MIGRATIONS, NAMING_SCHEMA } from './sql/migrations.js';

export { loadNames, saveNames, type SavedNames } from './space-backup.js';
export { NAMING_RULES, NAMING_SCHEMA, NAMING_SETTINGS, startNaming };

export const settings = {
  secrets: {
    type: text('folder'),
    default: '',
    help: 'with --secure: a file per holder of a platform secret, named "admin" or for a service',
    only: 'serve' as const,
  },
  ...NAMING_SETTINGS,
};
export const schemas = [{ name: NAMING_SCHEMA, migrations: NAMING_MIGRATIONS }];

export const start: Start<typeof settings> = async (context, given, { gate, adminSecret }) => {
  if (gate && !adminSecret && !given.secrets)
    throw new UsageError('the naming service with --secure needs --secrets');
  const readSecret = (holder: string): Promise<string | undefined> =>
    adminSecret
      ? Promise.resolve(holder === 'admin' ? adminSecret() : undefined)
      : readSecretFile(given.secrets, holder);
  const real = { ...context, clock: realClock(context.clock) };
  const service = await startNaming(real, given, gate && { ledger: gate.ledger, readSecret });
  const { handlers } = service;
  const keys: PageHandler = async () => ({
    body: (await localClient<Naming>(NAMING_SERVICE, handlers).getKeys({})).jwks,
    type: 'application/jwk-set+json',
  });
  return {
    ...service,
    services: [{ name: NAMING_SERVICE, handlers, rules: NAMING_RULES }],
    pages: gate && new Map([['/.well-known/jwks.json', keys]]),
  };
};

/** The holder is whatever a stranger says, so it must not reach outside the folder. */
async function readSecretFile(folder: string, holder: string): Promise<string | undefined> {
  if (!/^[a-z][a-z-]{0,40}$/.test(holder)) return undefined;
  return (await readFile(join(folder, holder), 'utf8').catch(() => '')).trim() || undefined;
}

import type { Start } from '@entente/runtime';
import { startDirectory } from './directory.js';
import { DIRECTORY_MIGRATIONS, DIRECTORY_SCHEMA } from './migrations.js';
import { parentDirectory } from './parent-directory.js';
import { DIRECTORY_SETTINGS } from './settings.js';

export const settings = DIRECTORY_SETTINGS;
export const schemas = [{ name: DIRECTORY_SCHEMA, migrations: DIRECTORY_MIGRATIONS }];
export const probes = ['transport', 'database'] as const;

export const start: Start<typeof settings, 'transport' | 'naming'> = async (
  context,
  given,
  host,
) => {
  const service = await startDirectory(context, given, {
    transport: host.peers.transport,
    naming: host.isSecure ? host.peers.naming : undefined,
    // Its entries are not this space's to see.
    parent: context.space ? undefined : parentDirectory(given),
  });
  return { ...service, maxMessageSize: given.maxMessageSize };
};

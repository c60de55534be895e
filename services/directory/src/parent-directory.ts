import { openConnection } from '@entente/client';
import type { Directory } from '@entente/contracts';
import { UsageError } from '@entente/runtime';
import type { DirectoryPeers } from './context.js';
import type { DirectorySettings } from './settings.js';

/** It connects when it is first asked, so that a directory starts while its parent is down. */
export function parentDirectory({
  directoryParent: server,
  directoryParentCredentials: credentials,
}: DirectorySettings): DirectoryPeers['parent'] {
  if (credentials && !server)
    throw new UsageError('--directory-parent-credentials has no effect without --directory-parent');
  if (!server) return undefined;

  async function open(): Promise<Directory> {
    if (!credentials) return openConnection(server).directory;
    const { Identity } = await import('@entente/client/secure');
    const identity = await Identity.open({ server, credentials }, undefined, true);
    identity.onEnd = () => {
      identity.onEnd = opened = undefined;
      identity.close();
    };
    return identity.clients.directory;
  }

  let opened: Promise<Directory> | undefined;
  const parent = (): Promise<Directory> =>
    (opened ??= open().catch((error: unknown) => {
      opened = undefined;
      throw error;
    }));
  return {
    getDescription: async (...call) => (await parent()).getDescription(...call),
    searchDescriptions: async (...call) => (await parent()).searchDescriptions(...call),
  };
}

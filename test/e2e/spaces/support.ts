import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { openConnection, type Connection } from '@entente/client';
import type { CreateSpaceRequest, Space } from '@entente/contracts';
import { openDatabase } from '@entente/store';
import { onTestFinished } from 'vitest';
import type { Deployment } from '../../support/deployment.js';

/** Gives a cluster every service that a space has. */
export const ALL_SERVICES = { directory: true, commitment: true, proxy: true, tasks: true };

/** In open mode. It is closed with the test. */
export function callIn({ server }: Deployment, space?: string): Connection {
  const connection = openConnection(server, { space });
  onTestFinished(connection.close);
  return connection;
}

export async function createSpace(
  deployment: Deployment,
  name: string,
  request: Partial<CreateSpaceRequest> = {},
): Promise<Space> {
  return (await callIn(deployment).spaces.createSpace({ name, ...request })).space!;
}

/** Whether the platform's own database or folder has anything of the space. */
export async function hasData({ transports }: Deployment, { id }: Space): Promise<boolean> {
  const { data, databaseUrl } = transports[0]!.settings;
  if (!databaseUrl) return existsSync(join(String(data), 'spaces', id));
  const database = await openDatabase({ url: String(databaseUrl) }, 'test');
  const found = await database
    .query('SELECT 1 FROM pg_namespace WHERE nspname LIKE $1', [`%${id}%`])
    .finally(() => database.close());
  return found.length > 0;
}

/** Whether any process is running the space's services. */
export async function isOpen(deployment: Deployment, name: string): Promise<boolean> {
  return (await deployment.metrics()).includes(`space="${name}"`);
}

/** A file that is still open keeps its room on the disk. Only Linux lists them so. */
export function openFiles({ replicas }: Deployment): string {
  const folders = replicas.map(({ pid }) => `/proc/${pid}/fd`);
  return spawnSync('ls', ['-l', ...folders], { encoding: 'utf8' }).stdout;
}

// What a space's backup holds besides its services' files: what the platform keeps about it.
import { existsSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { messageOf } from '@entente/contracts';
import type { SpaceRecord } from './record.js';

const FILE = 'space.json';

export interface SpaceFile<Names> extends Pick<SpaceRecord, 'name' | 'quotas'> {
  /** The naming service's part, in secure mode. */
  names?: Names | undefined;
}

export function writeSpaceFile(folder: string, file: SpaceFile<unknown>): Promise<void> {
  return writeFile(join(folder, FILE), JSON.stringify(file), { mode: 0o600, flush: true });
}

/** The backup of a whole platform has none at its top. */
export async function readSpaceFile<Names>(folder: string): Promise<SpaceFile<Names> | undefined> {
  const path = resolve(folder, FILE);
  if (!existsSync(path)) return undefined;
  try {
    return JSON.parse(await readFile(path, 'utf8')) as SpaceFile<Names>;
  } catch (cause) {
    throw new Error(`${path} is damaged or cannot be read: ${messageOf(cause)}`, { cause });
  }
}

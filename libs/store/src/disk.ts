// SQLite needs room even to delete, so a disk that is quite full could never be emptied.
import { randomBytes } from 'node:crypto';
import { existsSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Room } from './database.js';

const MIB = 2 ** 20;
const MOST_RESERVE_BYTES = 128 * MIB;
const RESERVE_SHARE = 1 / 4;
const BALLAST_FILE = 'ballast';
const BALLAST_BYTES = 4 * MIB;

export function diskRoom(folder: string): Room {
  const { bavail, blocks, bsize } = statfsSync(folder);
  // Some file systems give no figures.
  if (blocks === 0) return { free: Infinity, reserve: 0 };
  return {
    free: bavail * bsize,
    reserve: Math.min(MOST_RESERVE_BYTES, blocks * bsize * RESERVE_SHARE),
  };
}

/** Holds a little room in a file, and gives it up when something else has filled the disk. */
export function tendBallast(folder: string): void {
  const path = join(folder, BALLAST_FILE);
  const { free, reserve } = diskRoom(folder);
  if (free < Math.min(BALLAST_BYTES, reserve / 4)) rmSync(path, { force: true });
  // Random, so that no file system compresses it.
  else if (free > reserve + 2 * BALLAST_BYTES && !existsSync(path))
    writeFileSync(path, randomBytes(BALLAST_BYTES), { mode: 0o600 });
}

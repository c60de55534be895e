import { setTimeout } from 'node:timers/promises';

const RETRY_MS = 250;
const MAX_TRIES = 40;
const HELD_OPEN = ['EPERM', 'EBUSY', 'EACCES', 'ENOTEMPTY'];

/**
 * Renames or removes a folder of SQLite files. Windows refuses both while one of them is open, and a
 * closed connection's stay open for a few seconds more (see sqlite-garbage.ts).
 */
export async function onceReleased(change: () => Promise<void>): Promise<void> {
  for (let tries = 1; ; tries++) {
    try {
      return await change();
    } catch (error) {
      const { code = '' } = error as NodeJS.ErrnoException;
      const isHeld = process.platform === 'win32' && HELD_OPEN.includes(code);
      if (!isHeld || tries === MAX_TRIES) throw error;
    }
    await setTimeout(RETRY_MS);
  }
}

import { mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { tendBallast } from './disk.js';

const SQLITE_BUSY = 5;
const TEND_MS = 1000;

/**
 * Creates the folder if need be and claims it for this process. Returns the release.
 * The lock is the operating system's, taken through SQLite, so it does not outlive a crash.
 */
export async function lockDataFolder(folder: string): Promise<() => void> {
  const { SqliteConnection } = await import('./sqlite-connection.js');
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    tendBallast(folder);
    const lock = new SqliteConnection(join(folder, 'lock'), { timeout: 0 });
    try {
      lock.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE');
    } catch (error) {
      lock.close();
      throw error;
    }
    const timer = setInterval(() => tendQuietly(folder), TEND_MS).unref();
    return () => {
      clearInterval(timer);
      lock.close();
    };
  } catch (cause) {
    const { errcode, message } = cause as Error & { errcode?: number };
    const problem =
      errcode === SQLITE_BUSY
        ? 'is in use by another Entente platform; stop it, or choose another with --data'
        : `cannot be used: ${message}`;
    throw new Error(`the data folder ${resolve(folder)} ${problem}`, { cause });
  }
}

function tendQuietly(folder: string): void {
  try {
    tendBallast(folder);
  } catch {
    // Whatever is wrong with the folder, the next write reports it.
  }
}

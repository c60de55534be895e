import { mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';

const SQLITE_BUSY = 5;

/**
 * Creates the folder if need be and claims it for this process. Returns the release.
 * The lock is the operating system's, taken through SQLite, so it does not outlive a crash.
 */
export async function lockDataFolder(folder: string): Promise<() => void> {
  const { SqliteConnection } = await import('./sqlite-connection.js');
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const lock = new SqliteConnection(join(folder, 'lock'), { timeout: 0 });
    try {
      lock.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE');
    } catch (error) {
      lock.close();
      throw error;
    }
    return () => lock.close();
  } catch (cause) {
    const { errcode, message } = cause as Error & { errcode?: number };
    const problem =
      errcode === SQLITE_BUSY
        ? 'is in use by another Entente platform; stop it, or choose another with --data'
        : `cannot be used: ${message}`;
    throw new Error(`the data folder ${resolve(folder)} ${problem}`, { cause });
  }
}

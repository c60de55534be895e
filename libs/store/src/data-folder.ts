import { mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';

/**
 * Creates the folder if need be and claims it for this process. Returns the release.
 * The lock is the operating system's, taken through SQLite, so it does not outlive a crash.
 */
export async function lockDataFolder(folder: string): Promise<() => void> {
  const { default: Sqlite } = await import('better-sqlite3');
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const lock = new Sqlite(join(folder, 'lock'), { timeout: 0 });
    try {
      lock.pragma('journal_mode = MEMORY');
      lock.exec('BEGIN EXCLUSIVE');
    } catch (error) {
      lock.close();
      throw error;
    }
    return () => lock.close();
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException;
    const problem =
      code === 'SQLITE_BUSY'
        ? 'is in use by another Entente platform; stop it, or choose another with --data'
        : `cannot be used: ${message}`;
    throw new Error(`the data folder ${resolve(folder)} ${problem}`, { cause });
  }
}

import { messageOf, pause } from '@entente/contracts';
import { isTemporary, migrate, type Database, type Migration } from '@entente/store';
import type { Logger } from './log.js';

const RETRY_MS = 250;
const SLOW_MS = 10_000;

/**
 * PostgreSQL may come up after us, so it is waited for until the signal aborts. An error that
 * waiting cannot cure is thrown.
 */
export async function migrateWhenReachable(
  database: Database,
  migrations: readonly Migration[],
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  let lastCause = '';
  for (;;) {
    const slow = setInterval(
      () => log.info({ schema: database.schema }, 'still migrating the data'),
      SLOW_MS,
    );
    try {
      return await migrate(database, migrations);
    } catch (error) {
      if (database.kind === 'sqlite' || !isTemporary(error)) throw error;
      const cause = messageOf(error);
      if (cause !== lastCause) log.warn({ cause }, 'waiting for the database (--database-url)');
      lastCause = cause;
    } finally {
      clearInterval(slow);
    }
    await pause(RETRY_MS, signal);
    signal.throwIfAborted();
  }
}

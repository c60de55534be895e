import { messageOf, pause } from '@entente/contracts';
import { migrate, SchemaTooNewError, type Database, type Migration } from '@entente/store';
import type { Logger } from './log.js';

const RETRY_MS = 250;

/** PostgreSQL may come up after us, so it is waited for until the signal aborts. */
export async function migrateWhenReachable(
  database: Database,
  migrations: readonly Migration[],
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  let lastCause = '';
  for (;;) {
    try {
      return await migrate(database, migrations);
    } catch (error) {
      if (database.kind === 'sqlite' || error instanceof SchemaTooNewError) throw error;
      const cause = messageOf(error);
      if (cause !== lastCause) log.warn({ cause }, 'waiting for the database (--database-url)');
      lastCause = cause;
    }
    await pause(RETRY_MS, signal);
    signal.throwIfAborted();
  }
}

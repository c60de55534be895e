import { expect, onTestFinished } from 'vitest';
import type { Postgres } from '../support/postgres.js';
import type { Snapshot } from './going-back.js';

/** Starts a standby, which a snapshot stops, and which going back then promotes in the server's place. */
export async function laggingStandby(postgres: Postgres): Promise<Snapshot> {
  const standby = await postgres.copy('standby');
  onTestFinished(() => standby.remove());
  await standby.start();
  const sql = (text: string): string =>
    postgres.run('psql', '-Atq', postgres.url, '-c', text).trim();
  return async () => {
    const caughtUp = `SELECT pg_last_wal_replay_lsn() >= '${sql('SELECT pg_current_wal_lsn()')}'`;
    await expect.poll(() => standby.run('psql', '-Atq', 'postgres', '-c', caughtUp)).toBe('t\n');
    await standby.stop('orderly');
    return async () => {
      await postgres.replaceBy(standby);
      sql('SELECT pg_promote()');
    };
  };
}

import { expect, it, onTestFinished } from 'vitest';
import { Deployment } from '../support/deployment.js';
import { Postgres } from '../support/postgres.js';
import { checkVerdictsAfterRewind } from './verdicts-going-back.js';

it('judges truly after the promotion of a standby that lags, under running services', async () => {
  const postgres = await Postgres.create(['fsync=off']);
  onTestFinished(() => postgres.remove());
  const options = { shape: 'cluster', serverUrl: postgres.url, secure: false, commitment: true };
  const deployment = await Deployment.create(options);
  onTestFinished(() => deployment.remove());
  await deployment.start();
  const standby = await postgres.copy('standby');
  onTestFinished(() => standby.remove());
  await standby.start();
  const sql = (text) => postgres.run('psql', '-Atq', postgres.url, '-c', text).trim();
  const snapshot = async () => {
    const caughtUp = `SELECT pg_last_wal_replay_lsn() >= '${sql('SELECT pg_current_wal_lsn()')}'`;
    await expect.poll(() => standby.run('psql', '-Atq', 'postgres', '-c', caughtUp)).toBe('t\n');
    await standby.stop('orderly');
    return async () => {
      await postgres.replaceBy(standby);
      sql('SELECT pg_promote()');
    };
  };

  await checkVerdictsAfterRewind(deployment, snapshot, 'both');
});

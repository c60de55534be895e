import { expect, it, onTestFinished } from 'vitest';
import { Deployment } from '../support/deployment.js';
import { Postgres } from '../support/postgres.js';
import { checkServicesCarryOn, startWithJatlite } from './services-going-back.js';

it('the directory, the proxy and legacy agents carry on when a standby that lags is promoted', async () => {
  const postgres = await Postgres.create(['fsync=off']);
  onTestFinished(() => postgres.remove());
  const parts = { directory: true, proxy: true, secure: false };
  const platform = await Deployment.create({ shape: 'cluster', serverUrl: postgres.url, ...parts });
  await startWithJatlite(platform);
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

  await checkServicesCarryOn(platform, snapshot, true);
});

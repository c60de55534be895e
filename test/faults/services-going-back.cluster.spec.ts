import { it, onTestFinished } from 'vitest';
import { Deployment } from '../support/deployment.js';
import { Postgres } from '../support/postgres.js';
import { laggingStandby } from './lagging-standby.js';
import { checkServicesCarryOn, startWithJatlite } from './services-going-back.js';

it('the directory, the proxy and legacy agents carry on when a standby that lags is promoted', async () => {
  const postgres = await Postgres.create(['fsync=off']);
  onTestFinished(() => postgres.remove());
  const parts = { directory: true, commitment: true, proxy: true, secure: false };
  const platform = await Deployment.create({ shape: 'cluster', serverUrl: postgres.url, ...parts });
  await startWithJatlite(platform);
  const snapshot = await laggingStandby(postgres);

  await checkServicesCarryOn(platform, snapshot, true);
});

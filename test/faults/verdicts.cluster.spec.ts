import { it, onTestFinished } from 'vitest';
import { Deployment } from '../support/deployment.js';
import { Postgres } from '../support/postgres.js';
import { laggingStandby } from './lagging-standby.js';
import { checkVerdictsAfterRewind } from './verdicts-going-back.js';

it('judges truly after the promotion of a standby that lags, under running services', async () => {
  const postgres = await Postgres.create(['fsync=off']);
  onTestFinished(() => postgres.remove());
  const options = { shape: 'cluster', serverUrl: postgres.url, secure: false, commitment: true };
  const deployment = await Deployment.create(options);
  onTestFinished(() => deployment.remove());
  await deployment.start();
  const snapshot = await laggingStandby(postgres);

  await checkVerdictsAfterRewind(deployment, snapshot, 'both');
});

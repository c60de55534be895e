import { expect, it } from 'vitest';
import { newPath } from '../e2e/secure/support.js';
import { Deployment } from '../support/deployment.js';
import { entente } from '../support/programs.js';
import { checkServicesCarryOn, startWithJatlite } from './services-going-back.js';

const run = async (...args) => expect(await entente(args).ended).toMatchObject({ status: 0 });

it('the directory, the proxy and legacy agents carry on after a restore', async () => {
  const [backup, data] = [await newPath('backup'), await newPath('data')];
  const platform = await Deployment.create({ shape: 'single', secure: false });
  await startWithJatlite(platform);

  const snapshot = async () => {
    await run('backup', backup, '--data', platform.transports[0].settings.data);
    return async () => {
      await platform.crash();
      await run('restore', backup, '--data', data);
      await platform.start({ data });
    };
  };

  await checkServicesCarryOn(platform, snapshot, false);
});

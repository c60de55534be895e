import { cp, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { connect } from '@entente/agent';
import { expect, it, onTestFinished } from 'vitest';
import { Deployment } from '../../support/deployment.js';
import { Postgres } from '../../support/postgres.js';
import { entente } from '../../support/programs.js';
import { newPath } from './support.js';

const WARNING = 'this data was secured, and without --secure it is now open';
const run = (...args) => entente(args).ended;

it('keeps saved state and the authority through open mode and a move to PostgreSQL', async () => {
  const platform = await Deployment.create({ shape: 'single', secure: true });
  onTestFinished(() => platform.remove());
  await platform.start();
  const { data } = platform.transports[0].settings;
  const asClerk = async (access, work) => {
    const agent = await connect({ ...access, name: 'clerk' });
    return work(agent.state).finally(() => agent.close());
  };
  const restartAs = async (settings) => {
    await platform.stop();
    await platform.start(settings);
  };
  const append = (text) => async (state) => {
    const all = `${await state.get('journal')} ${text}`;
    await state.put('journal', all);
    return all;
  };
  await asClerk(platform.access, (state) => state.put('journal', 'secure'));
  expect(platform.stderr()).not.toContain(WARNING);

  await restartAs({ secure: false });
  await expect.poll(() => platform.stderr()).toContain(`"msg":"${WARNING}`);
  await expect.poll(() => platform.stderr()).toContain(`Warning: ${WARNING}`);
  expect(await asClerk({ server: platform.server }, append('open'))).toBe('secure open');

  const postgres = await Postgres.create(['fsync=off']);
  onTestFinished(() => postgres.remove());
  const newDatabase = (name) => {
    postgres.run('psql', postgres.url, '-c', `CREATE DATABASE ${name}`);
    return Object.assign(new URL(postgres.url), { pathname: name }).href;
  };
  const [backup, moved] = [await newPath('backup'), await newPath('data')];
  await run('backup', backup, '--data', data);
  const bare = await run('restore', backup, '--database-url', newDatabase('bare'));
  expect(bare).toMatchObject({ status: 0, stderr: expect.stringContaining(join(backup, 'tls')) });
  const databaseUrl = newDatabase('moved');
  const whole = await run('restore', backup, '--database-url', databaseUrl, '--data', moved);
  expect(whole).toMatchObject({ status: 0, stderr: '' });

  await restartAs({ secure: true, databaseUrl, data: moved });
  const authorityIn = (folder) => readFile(join(folder, 'tls', 'ca.pem'), 'utf8');
  expect(await authorityIn(moved)).toBe(await authorityIn(data));
  await cp(join(moved, 'admin', 'secret'), join(platform.credentials, 'secret'));
  expect(await asClerk(platform.access, append('moved'))).toBe('secure open moved');

  const warnings = () => platform.stderr().split(`Warning: ${WARNING}`).length;
  const before = warnings();
  await restartAs({ secure: false, databaseUrl, data: moved });
  await expect.poll(warnings).toBe(before + 1);
});

it('says where it looked for a space to back up', async () => {
  const [target, data] = [await newPath('backup'), await newPath('data')];

  const { status, stderr } = await run('backup', target, '--space', 'lab', '--data', data);

  expect(status).toBe(1);
  expect(stderr).toContain(`no space "lab" in the data folder ${data}, which does not exist`);
  expect(stderr).toContain('--database-url');
});

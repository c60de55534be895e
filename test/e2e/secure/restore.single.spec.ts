import { connect } from '@entente/agent';
import { expect, it } from 'vitest';
import { startPlatform } from '../../support/platform.js';
import { entente } from '../../support/programs.js';
import { agentWith, inboxOf, newPath } from './support.js';

it('honours after a restore the names in the backup, and no credential from after it', async () => {
  const platform = await startPlatform({}, 'single', { secure: true });
  const { data } = platform.transports[0].settings;
  const [backup, restored] = [await newPath('backup'), await newPath('data')];
  const [first, second] = [await newPath(), await newPath()];
  const run = async (...args) => expect(await entente(args).ended).toMatchObject({ status: 0 });
  const admin = ['--server', platform.server, '--credentials', platform.credentials];
  const create = (principal, out) =>
    run('names', 'create', 'bank', '--principal', principal, '--out', out, ...admin);
  const errors = [];
  const running = await agentWith({
    ...platform.access,
    name: 'running',
    onError: (error) => errors.push(error),
  });
  const runningMail = await inboxOf(running);
  await create('first', first);
  await running.send({ receiver: 'bank', content: 'before' });
  const newKey = async (name) =>
    (await entente(['keys', 'create', name, '--grpc', ...admin]).ended).stdout;
  const earlyKey = await newKey('early');
  await run('backup', backup, '--data', data);
  await run('names', 'revoke', 'bank', ...admin);
  await create('second', second);
  const lateKey = await newKey('late');

  await platform.stop();
  await run('restore', backup, '--data', restored);
  await platform.start({ data: restored });

  const asBank = (credentials) => ({ server: platform.server, credentials, name: 'bank' });
  await expect(connect(asBank(second))).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
  await expect(connect({ ...platform.access, apiKey: lateKey })).rejects.toThrow('is unknown');
  await agentWith({ ...platform.access, apiKey: earlyKey, name: 'early' });
  const bank = await agentWith(asBank(first));
  const mail = await inboxOf(bank);
  await expect.poll(() => mail.map(({ text }) => text)).toEqual(['before']);
  await bank.send({ receiver: 'running', content: 'after' });
  await expect.poll(() => runningMail.map(({ text }) => text)).toEqual(['after']);
  expect(errors).toEqual([]);
});

import { rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from '@entente/agent';
import { scratchFolder } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { Deployment } from '../support/deployment.js';
import { startPlatform } from '../support/platform.js';
import { entente } from '../support/programs.js';
import { TripsClient } from '../support/trips-client.js';

// The copy goes into a data folder, or in the cluster shape into PostgreSQL.
it('backs up a busy SQLite platform, and goes on from the copy with mail, routes and dead letters', async () => {
  const source = await startPlatform({}, 'single');
  const sender = await connect({ name: 'sender', server: source.server });
  onTestFinished(() => sender.close());
  await TripsClient.register(source.kqmlPort(), 'module', '(tell &key :content (news . *))');
  for (const name of ['absent', 'retired']) await source.transport.registerAgent({ name });
  await sender.send({ receiver: 'retired', content: Buffer.from([0, 1, 255]) });
  await source.transport.unregisterAgent({ name: 'retired' });
  let acknowledged = 0;
  const sendOne = () =>
    sender.send({ receiver: 'absent', content: acknowledged }).then(() => acknowledged++);
  while (acknowledged < 50) await sendOne();

  const scratch = await scratchFolder();
  onTestFinished(scratch.remove);
  const backup = join(scratch.location.folder, 'backup');
  let outcome;
  void entente(['backup', backup, '--data', source.transports[0].settings.data]).ended.then(
    (ended) => (outcome = ended),
  );
  while (!outcome) await sendOne();
  expect(outcome).toMatchObject({ status: 0, stderr: '' });

  const target = await Deployment.create();
  onTestFinished(() => target.remove());
  const { data, databaseUrl } = target.transports[0].settings;
  const restore = () =>
    entente([
      'restore',
      backup,
      ...(databaseUrl ? ['--database-url', databaseUrl] : ['--data', data]),
    ]).ended;
  expect(await restore()).toMatchObject({ status: 0, stderr: '' });
  expect(await restore()).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('data already'),
  });
  await target.start();

  const absent = await connect({ name: 'absent', server: target.server });
  onTestFinished(() => absent.close());
  await absent.send({ receiver: 'absent', content: 'end' });
  await absent.send('(tell :content (news after))');
  const got = [];
  await absent.on('tell', ({ content }) => void got.push(content)).start();
  await expect.poll(() => got.at(-1)).toBe('end');
  expect(got.length).toBeGreaterThan(50);
  expect(got.slice(0, -1)).toEqual(Array.from({ length: got.length - 1 }, (_, n) => n));
  const module = await TripsClient.connect(target.kqmlPort());
  module.send('(register :name module)');
  expect(await module.next()).toContain('(news after)');
  expect(
    (await entente(['dead-letters', 'list', '--server', target.server]).ended).stdout,
  ).toContain('retired');
});

it('refuses a lost or empty file by name, at a start, a backup and a restore', async () => {
  const platform = await startPlatform({}, 'single');
  const { data } = platform.transports[0].settings;
  await platform.stop();
  const refusal = (text) => ({ status: 1, stderr: expect.stringContaining(join(data, text)) });

  rmSync(join(data, 'gateway_jatlite.sqlite'));
  await expect(platform.start()).rejects.toThrow(join(data, 'gateway_jatlite.sqlite is missing'));
  truncateSync(join(data, 'transport.sqlite'), 0);

  const ended = await Promise.all([
    entente(['backup', join(data, 'backup'), '--data', data]).ended,
    entente(['restore', data, '--data', join(data, 'restored')]).ended,
  ]);
  expect(ended).toMatchObject(ended.map(() => refusal('transport.sqlite is damaged')));
  await expect(platform.start()).rejects.toThrow(/transport.sqlite is damaged.*it is empty/);
});

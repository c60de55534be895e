import { createEnvelope } from '@entente/contracts';
import { expect, it } from 'vitest';
import { startPlatform } from '../../support/platform.js';
import { entente } from '../../support/programs.js';
import { TripsClient } from '../../support/trips-client.js';

it('tracks requests through a crash, and lists, shows and cancels them from the command line', async () => {
  const platform = await startPlatform({}, undefined, { commitment: true });
  const run = (...words) => entente(['commitments', ...words, '--server', platform.server]).ended;
  const list = async (...words) => JSON.parse((await run('list', '--json', ...words)).stdout);
  const send = (fields) => platform.transport.sendMessage({ envelope: createEnvelope(fields) });
  for (const name of ['ann', 'bob']) await platform.transport.registerAgent({ name });
  const request = { performative: 'request', sender: 'ann', receiver: 'bob' };
  await send({ ...request, replyWith: 'kept', conversationId: 'talk' });
  await send({ performative: 'reply', sender: 'bob', receiver: 'ann', inReplyTo: 'kept' });
  await send({ ...request, replyWith: 'broken', replyByMs: Date.now() + 200 });
  await send({ ...request, replyWith: 'open', replyByMs: Date.now() + 600_000 });
  await expect.poll(() => list('--state', 'violated'), { timeout: 20_000 }).toHaveLength(1);

  await platform.crash();
  await platform.start();

  await expect.poll(list, { timeout: 20_000 }).toMatchObject([
    {
      id: 1,
      debtor: 'bob',
      creditor: 'ann',
      performative: 'reply',
      act: 'request',
      state: 'fulfilled',
      conversationId: 'talk',
    },
    { id: 2, state: 'violated', reason: 'the deadline passed' },
    { id: 3, state: 'perform-action' },
  ]);
  const [shown, table, ended, unknown, record] = await Promise.all([
    run('show', '1'),
    run('list', 'bob', '--mask', 'outstanding', '--due-within', '1h'),
    run('cancel', '1'),
    run('show', '9'),
    run('record', 'bob'),
  ]);
  expect(record).toEqual({
    status: 0,
    stdout: '1 kept, 0 failed, 0 late, 1 broken, 0 cancelled\n',
    stderr: '',
  });
  expect(shown.stdout).toMatch(/answered by bob: fulfilled\n +\(reply :sender bob /);
  expect(table.stdout).toMatch(/^ID .*\n3 +bob +ann +reply +request +perform-action +20\S+\n$/);
  expect(ended).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('is fulfilled already'),
  });
  expect(unknown).toMatchObject({ status: 1, stderr: expect.stringContaining('no commitment 9') });
  expect((await run('cancel', '3', '--reason', 'no need')).stdout).toBe('cancelled commitment 3\n');
  expect(await list('--state', 'cancelled')).toMatchObject([{ id: 3, reason: 'no need' }]);
});

it('tracks a request between two legacy agents, which hear nothing of it', async () => {
  const platform = await startPlatform({}, undefined, { commitment: true });
  const scale = await TripsClient.register(platform.kqmlPort(0), 'scale', '(request . *)');
  const cook = await TripsClient.register(platform.kqmlPort(1), 'cook');

  cook.send('(request :content (weigh plum) :reply-with q1)');
  await scale.next();
  scale.send('(reply :receiver cook :in-reply-to Q1 :content (grams 42))');
  await cook.next();

  const list = ['commitments', 'list', '--json', '--server', platform.server];
  await expect
    .poll(async () => JSON.parse((await entente(list).ended).stdout), { timeout: 20_000 })
    .toMatchObject([{ debtor: 'scale', creditor: 'cook', state: 'fulfilled' }]);
  expect([await scale.unread(), await cook.unread()]).toEqual([[], []]);
});

// What depends on the mode and the shape: who a host is, and where its tasks are.
import { expect, it } from 'vitest';
import { gate } from '../sdk/support.js';
import { tasksPlatform } from '../tasks/support.js';
import { administer, BUILT_IN, namesOf, overHttp, overStdio, SERVICES } from './support.js';
import { textOf, tokenFor, withQuote } from './support.js';

const platform = tasksPlatform({}, undefined, SERVICES);

it('gives `entente mcp` its tasks and their keys back after a restart', async () => {
  const baked = gate();
  let runs = 0;
  await platform.server('baker', () => (runs++, baked.opened));
  const order = { receiver: 'baker', content: 'a loaf', idempotency_key: 'k1', wait_seconds: 0 };
  const before = await overStdio(platform.deployment, [], '2.6');
  const { task_id } = (await before.call('ask_agent', order)).structuredContent;
  await before.client.close();

  const { call } = await overStdio(platform.deployment, [], '2.6');
  const repeated = await call('ask_agent', order);
  baked.open('bread');

  expect(repeated.structuredContent.task_id).toBe(task_id);
  expect(textOf(await call('get_task', { task_id }))).toBe('bread');
  expect((await call('list_tasks')).structuredContent.tasks).toMatchObject([{ task_id }]);
  expect(runs).toBe(1);
});

it('shows an outsider exposed agents and its own tasks, at any replica', async () => {
  const { deployment } = platform;
  const admin = await administer(deployment);
  const courier = withQuote(await platform.agent('courier'));
  await courier
    .on('request', async (_, { askBack }) => `to ${(await askBack('Where?')).text}`)
    .start();
  await withQuote(await platform.agent('hidden')).start();
  const [token, other] = await Promise.all(['ann', 'bob'].map((name) => tokenFor(admin, name)));
  const [here, there, stranger] = await Promise.all([
    overHttp(deployment, { token }),
    overHttp(deployment, { token, nth: 1, generation: '1.32' }),
    overHttp(deployment, { token: other }),
  ]);

  await admin.door.exposeAgent({ name: 'courier' });
  await expect.poll(() => stranger.announced()?.slice(BUILT_IN)).toEqual(['courier__quote']);
  const { task_id } = (await here.call('ask_agent', { receiver: 'courier', content: 'ship' }))
    .structuredContent;

  for (const tool of ['get_task', 'cancel_task'])
    expect(textOf(await stranger.call(tool, { task_id }))).toContain('there is no task');
  expect(textOf(await stranger.call('answer_task', { task_id, content: 'Oslo' }))).toContain(
    'there is no task',
  );
  expect((await stranger.call('list_tasks')).structuredContent.tasks).toEqual([]);
  expect((await there.call('list_tasks')).structuredContent.tasks).toMatchObject([{ task_id }]);
  expect(textOf(await there.call('answer_task', { task_id, content: 'Lyon' }))).toBe('to Lyon');
  expect(namesOf((await here.call('search_agents')).structuredContent.agents)).toEqual(['courier']);
  expect(textOf(await here.call('ask_agent', { receiver: 'hidden' }))).toContain('no agent');
  expect(textOf(await here.call('describe_agent', { name: 'hidden' }))).toContain('no agent');
  await expect(here.call('hidden__quote', { grams: 1 })).rejects.toMatchObject({ code: -32602 });
});

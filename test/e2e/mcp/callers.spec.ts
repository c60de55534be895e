// What depends on the mode and the shape: who a host is, and where its tasks are.
import { expect, it } from 'vitest';
import { gate } from '../sdk/support.js';
import { tasksPlatform } from '../tasks/support.js';
import { overStdio, SERVICES, textOf } from './support.js';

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

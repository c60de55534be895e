import { ListTasksRequest } from '@a2a-js/sdk';
import { expect, it } from 'vitest';
import { a2aClient, outcomeOf, saying } from '../../support/a2a.js';
import { IS_SECURE } from '../../support/deployment.js';
import { doorPlatform } from './support.js';

const platform = doorPlatform();

it('serves an exposed agent, tells it who called, and keeps callers apart', async () => {
  const seen = [];
  const shop = await platform.agent('shop');
  await shop.on('request', (message) => `order ${seen.push(message)}`).start();
  const { url } = await platform.cli('expose', 'shop');
  const ada = await platform.client(url, 'ada');
  const bob = await a2aClient(url, await platform.caller('bob'), 'HTTP+JSON');
  const order = saying('a bolt', { messageId: 'm1', contextId: 'c1' });

  const first = await ada.sendMessage(order);
  const others = await bob.sendMessage(order);
  const again = await ada.sendMessage(order);

  expect([first, others, again].map(outcomeOf)).toEqual(
    [1, 2, 1].map((n) => `COMPLETED order ${n}`),
  );
  expect(again).toEqual(first);
  expect(seen[0].origin).toMatchObject({
    agent: IS_SECURE ? 'ada' : expect.stringMatching(/^anon-door-\w+$/),
    trust: IS_SECURE ? 'verified' : 'asserted',
    dialect: 'a2a',
  });
  expect(seen[0].conversationId).not.toBe(seen[1].conversationId);
  const { id } = first;
  for (const intrude of [
    () => bob.getTask({ id }),
    () => bob.cancelTask({ id }),
    () => bob.resubscribeTask({ id }).next(),
    () => bob.sendMessage(saying('mine', { taskId: id })),
    () => bob.listTaskPushNotificationConfig({ taskId: id }),
  ])
    await expect(intrude()).rejects.toMatchObject({ name: 'TaskNotFoundError' });
  const listed = await bob.listTasks(ListTasksRequest.fromJSON({ contextId: 'c1' }));
  expect([listed.totalSize, ...listed.tasks.map((task) => task.id)]).toEqual([1, others.id]);

  await (await platform.admin()).door.unexposeAgent({ name: 'shop' });

  await expect(ada.getTask({ id })).rejects.toThrow('no agent named "shop" is exposed');
});

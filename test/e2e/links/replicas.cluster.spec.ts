import { expect, it } from 'vitest';
import { gate, numbers } from '../sdk/support.js';
import { linksPlatform } from './support.js';

const platform = linksPlatform({ doorAllow: '127.0.0.1', linkRefresh: '1s' });

it.each(['SIGKILL', 'SIGTERM'])(
  'has another replica follow, finish and cancel the tasks of one that gets %s',
  async (signal) => {
    const { deployment } = platform;
    const [first, second] = deployment.doors;
    const name = `slow-${signal}`;
    const done = gate();
    await second.end('SIGTERM');
    const outside = await platform.link(name, async ({ text, set }) => {
      set('WORKING', 'begun');
      await done.opened;
      return text;
    });
    const asker = await platform.agent();
    const start = (content, conversationId) =>
      asker.tasks.start({ receiver: name, content, conversationId });
    const [unwanted, ...tasks] = await Promise.all(numbers(6).map((n) => start(`${n}`, `c${n}`)));
    for (const task of [unwanted, ...tasks])
      for await (const { message } of task.updates()) if (message?.text === 'begun') break;
    tasks.push(await start('behind', 'c1'));

    await second.start();
    await first.end(signal);
    await unwanted.cancel();
    await expect.poll(() => outside.cancelled).toHaveLength(1);
    // The unwanted one may have been followed too, until its cancellation came.
    const isFollowing = ({ body }) =>
      body?.method === 'SubscribeToTask' && body.params.id !== outside.cancelled[0];
    await expect.poll(() => outside.requests.filter(isFollowing)).toHaveLength(5);
    expect(outside.messages).toHaveLength(6);
    done.open();
    const replies = await Promise.all(tasks.map((task) => task.result()));
    expect(replies.map(({ text }) => text)).toEqual(['1', '2', '3', '4', '5', 'behind']);
    expect(outside.messages).toHaveLength(7);
    await deployment.start();
  },
);

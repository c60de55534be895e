import { kqml } from '@entente/agent';
import { parseMessage } from '@entente/kqml';
import { expect, it } from 'vitest';
import { TripsClient } from '../../support/trips-client.js';
import { tasksPlatform } from './support.js';

const CUT_OFF = 'has stopped answering: the connection that got the question has ended';
const platform = tasksPlatform();
const register = (name) => TripsClient.register(platform.deployment.kqmlPort(), name);
const start = (asker, receiver) => asker.tasks.start({ receiver, content: kqml`(weigh fig)` });
const answer = (request, performative = 'reply') =>
  String(parseMessage(request).reply(performative));

async function furtherInboxes(agent) {
  const { inboxes } = await platform.transport.listInboxes({ agent });
  return inboxes.filter(({ name }) => name !== 'main').map(({ waiting }) => waiting);
}

it('fails only the tasks that the connection still owed', async () => {
  const [scale, spare] = [await register('scale'), await register('spare')];
  const asker = await platform.agent('shop');
  const answered = await start(asker, 'scale');
  const agreed = await start(asker, 'scale');
  const passedOn = await start(asker, 'scale');
  const [first, second, third] = await scale.take(3);

  scale.send(answer(first), answer(second, 'agree'), `(forward :receiver spare :content ${third})`);
  await scale.close();
  const held = await start(asker, 'scale');

  await expect(agreed.result()).rejects.toThrow(CUT_OFF);
  await spare.next();
  spare.send(answer(third).replace(':sender scale', ':sender spare'));
  const restarted = await register('scale');
  restarted.send(answer(await restarted.next()));
  for (const task of [answered, passedOn, held])
    expect((await task.result()).performative).toBe('reply');
});

it('keeps nothing for other mail, nor for a task that was answered or cancelled', async () => {
  const till = await register('till');
  const asker = await platform.agent('buyer');
  await asker.send('(request :receiver till :reply-with q :content (total))');
  await till.next();
  expect(await furtherInboxes('till')).toEqual([]);

  await start(asker, 'till');
  const cancelled = await start(asker, 'till');
  const [request] = await till.take(2);
  expect(await furtherInboxes('till')).toEqual([2]);
  till.send(answer(request));
  await cancelled.cancel('no need');

  await expect.poll(() => furtherInboxes('till')).toEqual([0]);
  till.send('(unregister :name till)');
  await expect
    .poll(async () => (await platform.transport.listAgents({ names: ['till'] })).agents)
    .toEqual([]);
});

it('fails a task, and does not write it again, if the gateway crashes', async () => {
  const mill = await register('mill');
  const task = await start(await platform.agent('farm'), 'mill');
  await mill.next();

  await platform.deployment.crash();
  await platform.deployment.start();
  const restarted = await register('mill');

  await expect(task.result()).rejects.toThrow(CUT_OFF);
  // The facilitator's last answer to the old connection may come again.
  expect((await restarted.unread()).filter((line) => !line.includes('(STATUS '))).toEqual([]);
});

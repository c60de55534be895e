import { kqml, NO_REPLY } from '@entente/agent';
import { expect, it } from 'vitest';
import { TripsClient } from '../../support/trips-client.js';
import { gate, sharedPlatform, texts } from './support.js';

const platform = sharedPlatform({}, undefined, { directory: true, commitment: true, tasks: true });
const module = (name) => TripsClient.register(platform.deployment.kqmlPort(), name);

async function serving(name, handler) {
  const agent = await platform.agent(name);
  await agent.on('*', (message) => handler(message, agent)).start();
  return agent;
}

const forwarding = (name, address) =>
  serving(name, async (question, agent) => {
    await agent.send({ performative: 'forward', ...address, content: kqml(String(question)) });
    return NO_REPLY;
  });

const expectKept = (agent, kept) =>
  expect.poll(() => agent.commitments.record()).toMatchObject({ kept, broken: 0 });

it('gets the asker an answer over several hops, with types intact and the commitment kept', async () => {
  const desk = await forwarding('desk', { receiver: 'office' });
  await forwarding('office', { receiver: 'facilitator', parameters: { to: 'clerk' } });
  await serving('clerk', ({ sender, origin, content, parameters }) => ({
    ...{ sender, origin: origin.agent },
    ...{ content, parameters },
  }));
  const asker = await platform.agent('client');

  for (const content of [{ item: 'bolt' }, Buffer.from([0, 255]), '{}']) {
    const sent = { content, parameters: { count: 2, note: '3' } };
    const reply = await asker.ask({ receiver: 'desk', ...sent });

    expect(reply.origin.agent).toBe('clerk');
    expect(reply.text).toBe(JSON.stringify({ sender: 'client', origin: 'office', ...sent }));
  }
  await expectKept(desk, 3);
});

it('passes on a stream, and a task for a job to do', async () => {
  const desk = await forwarding('counter', { receiver: 'workshop' });
  const workshop = await platform.agent('workshop');
  workshop.on('stream-all', function* () {
    yield* ['one', 'two'];
  });
  await workshop.job('request', async ({ content }) => content.count + 1).start();
  const asker = await platform.agent('customer');

  expect(await texts(asker.stream({ receiver: 'counter' }))).toEqual(['one', 'two']);
  const task = await asker.tasks.start({ receiver: 'counter', content: { count: 1 } });
  expect((await task.result()).content).toBe(2);
  await expectKept(desk, 2);
});

it("lets the handler of a forwarded task ask the task's asker", async () => {
  await forwarding('porter', { receiver: 'tailor' });
  const tailor = await platform.agent('tailor');
  await tailor.on('request', async (_, { askBack }) => (await askBack('size?')).content).start();

  const task = await (await platform.agent('patron')).tasks.start({ receiver: 'porter' });
  for await (const { state } of task.updates()) if (state === 'input-required') break;
  await task.answer(42);

  expect((await task.result()).content).toBe(42);
});

it('works among legacy agents, under a number for a label', async () => {
  const [asker, relay] = [await module('old-asker'), await module('old-relay')];
  const desk = await forwarding('new-desk', { receiver: 'old-relay' });
  await serving('new-clerk', () => 'done');

  asker.send('(request :receiver new-desk :reply-with 7)');
  await relay.next();
  relay.send('(forward :receiver new-clerk :from old-asker :content (request :reply-with 7))');

  expect(await asker.next()).toMatch(/:in-reply-to 7 .*"done"/);
  await expectKept(desk, 1);
});

it('answers a forwarder that waits for the answer itself', async () => {
  await serving('worker', () => 'done');
  await serving('waiter', async (question, agent) => {
    const content = kqml(String(question));
    return (await agent.ask({ performative: 'forward', receiver: 'worker', content })).content;
  });

  expect((await (await platform.agent()).ask({ receiver: 'waiter' })).text).toBe('done');
});

it('tells the forwarder of a brokered question that it cannot be passed on', async () => {
  const [told, provider] = [gate(), await forwarding('provider', { receiver: 'helper' })];
  await provider
    .on('error', ({ parameters }) => told.open(parameters.comment))
    .advertise('request');
  await serving('helper', () => 'done');

  await (
    await platform.agent()
  ).send('(broker-one :receiver facilitator :reply-with b :content (request))');

  expect(await told.opened).toContain('provider may not have helper answer facilitator');
});

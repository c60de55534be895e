import { connect, facilitated, kqml, NO_REPLY } from '@entente/agent';
import { expect, it, onTestFinished } from 'vitest';
import { startPlatform } from '../support/platform.js';

it('finishes brokering, and goes on with subscriptions, after a crash', async () => {
  const platform = await startPlatform({ maxBrokerings: 20 }, undefined, { directory: true });
  const join = async (name) => {
    const agent = await connect({ name, ...platform.access });
    onTestFinished(() => agent.close({ graceMs: 200 }));
    return agent;
  };
  const [quick, slow, asker] = [await join('quick'), await join('slow'), await join('asker')];
  const held = new Map();
  void quick.advertise('(request :ontology all)', () => 'before');
  void slow.advertise('request', (message) => held.set(message.replyWith, message) && NO_REPLY);
  await Promise.all([quick.start(), slow.start()]);
  const broker = (how) =>
    asker.ask(facilitated(`broker-${how}`, { ontology: how }), { timeoutMs: 120_000 });
  const updates = asker.monitor({
    receiver: 'facilitator',
    content: kqml`(advertise :content (deny))`,
  });
  const answers = [broker('one'), broker('all')];
  await expect.poll(() => held.size).toBe(2);
  await expect(broker('one')).rejects.toThrow('2 questions are being brokered for this agent');

  await platform.crash();
  await platform.start();
  for (const inReplyTo of held.keys())
    await slow.send({ receiver: 'facilitator', inReplyTo, content: 'after' });
  await quick.advertise('deny');

  expect((await answers[0]).text).toBe('after');
  expect((await answers[1]).content.map(({ content }) => content)).toEqual(['before', 'after']);
  const { value } = await updates[Symbol.asyncIterator]().next();
  expect(value.text).toBe('(advertise :sender quick :content (deny))');
});

import { expect, it } from 'vitest';
import { TripsClient } from '../../support/trips-client.js';
import { gate, numbers, sharedPlatform, texts } from './support.js';

const platform = sharedPlatform();
const PACED = { paced: true };
const module = (name) => TripsClient.register(platform.deployment.kqmlPort(), name);

/** An agent that counts to 5, and shows how far its generator has got. */
async function counter(name, options = {}) {
  const agent = await platform.agent(name, options);
  const made = [];
  const ended = gate();
  agent.on('request', () => 'pong');
  agent.on('stream-all', function* () {
    try {
      for (const number of numbers(5)) {
        made.push(number);
        yield number;
      }
    } finally {
      ended.open();
    }
  });
  await agent.start();
  return { agent, made, ended: ended.opened };
}

it('makes each answer when it is asked for, and handles other mail meanwhile', async () => {
  const { made } = await counter('stepper');
  const asker = await platform.agent();
  const answers = asker.stream({ receiver: 'stepper' }, PACED);
  const iterator = answers[Symbol.asyncIterator]();

  await answers.ready;
  expect(made).toEqual([]);
  expect((await iterator.next()).value.content).toBe(0);
  expect((await iterator.next()).value.content).toBe(1);
  expect((await asker.ask({ receiver: 'stepper' })).text).toBe('pong');
  expect(made).toEqual([0, 1]);

  answers.rest();
  await expect.poll(() => made).toHaveLength(5);
  expect(await texts(iterator)).toEqual(['2', '3', '4']);
  expect(await platform.deadLetters('stepper')).toEqual([]);
});

it('stops the generator when the loop is left', async () => {
  const { made, ended } = await counter('left');
  const asker = await platform.agent();

  for await (const { content } of asker.stream({ receiver: 'left' }, PACED)) if (content) break;

  await ended;
  expect(made).toEqual([0, 1]);
});

it('finds the worker of a pool that has the stream', async () => {
  await Promise.all(numbers(3).map(() => counter('pooled', { shared: true })));
  const asker = await platform.agent();

  const all = numbers(6).map(() => texts(asker.stream({ receiver: 'pooled' }, PACED)));

  expect(await Promise.all(all)).toEqual(numbers(6).map(() => numbers(5).map(String)));
});

it('paces any handler, keeps the type of the content, and passes refusals on', async () => {
  const agent = await platform.agent('varied');
  agent.on('ask-one', ({ contentType }) => contentType);
  agent.on('ask-all', function* () {
    yield 'one';
    throw new Error('no more');
  });
  await agent.start();
  const paced = (performative, content?) =>
    texts(agent.stream({ receiver: 'varied', performative, content }, PACED));

  expect(await paced('ask-one', { a: 1 })).toEqual(['json']);
  expect(await paced('ask-one', 'a")')).toEqual(['text']);
  await expect(paced('ask-all')).rejects.toThrow('answered error: no more');
  await expect(paced('ask-if')).rejects.toThrow('has no handler for this ask-if');
  await expect(agent.ask('(standby :receiver varied :content x)')).rejects.toThrow('no message');
  expect(() => agent.stream({}, PACED)).toThrow('needs a receiver');
});

it('tells the asker when the answering agent stops', async () => {
  const { agent } = await counter('leaving');
  const asker = await platform.agent();
  const answers = asker.stream({ receiver: 'leaving' }, PACED);
  await answers.ready;

  await agent.close();

  await expect(texts(answers)).rejects.toThrow('leaving is stopping');
});

it.each([
  ['standby', '(standby :receiver %s :reply-with s1 :content (stream-all :reply-with q1))', 's1'],
  ['generator', '(generator :receiver %s :reply-with q1)', 'q1'],
])("answers a TRIPS module's %s, and obeys that module alone", async (name, opening, label) => {
  await counter(`for-${name}`);
  const [asker, other] = [await module(`${name}-asker`), await module(`${name}-other`)];

  asker.send(opening.replace('%s', `for-${name}`));
  const ready = await asker.next();
  expect(ready).toMatch(new RegExp(`^\\(ready .*:in-reply-to ${label}`));
  const pace = (verb) =>
    `(${verb} :receiver for-${name} :in-reply-to ${/:reply-with (\S+)/.exec(ready)[1]})`;
  other.send(pace('discard'));
  await other.sync();
  asker.send(pace('next').toUpperCase());
  expect(await asker.next()).toMatch(/^\(tell .*:in-reply-to q1 :content "0"\)$/);
  asker.send(pace('rest'));

  expect((await asker.take(5)).at(-1)).toMatch(/^\(eos .*:in-reply-to q1\)$/);
});

it('paces a TRIPS module', async () => {
  const source = await module('source');
  const asker = await platform.agent('pacer');
  const answers = asker.stream('(stream-all :receiver source :content (p ?x))', PACED);
  const first = answers[Symbol.asyncIterator]().next();

  const [, label] = /^\(standby .*\(stream-all .*:reply-with ([\w-]+)/.exec(await source.next());
  source.send(`(ready :receiver pacer :in-reply-to ${label} :reply-with g1)`);
  expect(await source.next()).toMatch(/^\(next .*:in-reply-to g1/);
  source.send(`(tell :receiver pacer :in-reply-to ${label} :content (p 1))`);
  expect((await first).value.text).toBe('(p 1)');
  void answers.cancel();

  expect(await source.next()).toMatch(/^\(discard .*:in-reply-to g1/);
});

import { kqml } from '@entente/agent';
import { describe, expect, it } from 'vitest';
import { aborted, gate, numbers, sharedPlatform, texts } from './support.js';

const platform = sharedPlatform();

async function streaming(name, handler) {
  const agent = await platform.agent(name);
  await agent.on('stream-all', handler).start();
  return agent;
}

describe('streamed answers', () => {
  it('come in order up to eos, and leave nothing behind', async () => {
    await streaming('counter', async function* ({ content }) {
      yield* numbers(content);
    });
    const asker = await platform.agent('count-asker');
    const count = (content) => texts(asker.stream({ receiver: 'counter', content }));

    expect(await count(1000)).toEqual(numbers(1000).map(String));
    expect(await count(0)).toEqual([]);
    await expect.poll(() => platform.inboxes('count-asker')).toHaveLength(1);
    expect(await platform.deadLetters('count-asker')).toEqual([]);
  });

  it('end after the one answer of a plain handler', async () => {
    const agent = await streaming('single', () => [1, 2]);

    expect(await texts(agent.stream({ receiver: 'single' }))).toEqual(['[1,2]']);
  });

  it('end with what the generator throws, after the answers before it', async () => {
    const agent = await streaming('breaking', function* () {
      yield 'one';
      throw new Error('no more');
    });
    const answers = agent.stream({ receiver: 'breaking' })[Symbol.asyncIterator]();

    expect((await answers.next()).value.text).toBe('one');
    await expect(answers.next()).rejects.toThrow('breaking answered error: no more');
  });

  it('wait on the platform for a slow consumer, and hold up no other question', async () => {
    const source = await streaming('firehose', function* () {
      yield* numbers(2000);
    });
    source.on('request', () => 'pong');
    const asker = await platform.agent('sipper');

    const answers = asker.stream({ receiver: 'firehose' });
    expect((await asker.ask({ receiver: 'firehose' })).text).toBe('pong');

    expect(await platform.waiting('sipper')).toBeGreaterThanOrEqual(2001);
    expect(await texts(answers)).toHaveLength(2000);
  });

  it('stop at the source when the consumer leaves', async () => {
    const ended = gate();
    const source = await streaming('endless', async function* () {
      try {
        for (;;) yield 'more';
      } finally {
        ended.open();
      }
    });
    const asker = await platform.agent('quitter');

    for await (const { text } of asker.stream({ receiver: source.name })) if (text) break;

    await ended.opened;
    await expect.poll(() => platform.inboxes('quitter')).toHaveLength(1);
    expect(await platform.deadLetters('quitter')).toEqual([]);
    await expect.poll(() => platform.waiting('endless')).toBe(0);
    expect(await platform.deadLetters('endless')).toEqual([]);
  });

  it('stop at the source when only one was wanted, or the asker left before the first', async () => {
    const blocked = gate();
    let ended = 0;
    const source = await streaming('tireless', function* () {
      try {
        for (;;) yield 'more';
      } finally {
        ended++;
      }
    });
    source.on('tell', () => blocked.opened);
    const asker = await platform.agent('fickle');

    const one = await asker.ask({ receiver: 'tireless', performative: 'stream-all' });
    expect(one.text).toBe('more');
    await expect.poll(() => ended).toBe(1);

    await expect.poll(() => platform.waiting('tireless')).toBe(0);
    await asker.send({ receiver: 'tireless' });
    const answers = asker.stream({ receiver: 'tireless' });
    await expect.poll(() => platform.waiting('tireless')).toBeGreaterThanOrEqual(2);
    await answers.cancel();
    blocked.open();

    await expect.poll(() => ended).toBe(2);
    await expect.poll(() => platform.waiting('fickle')).toBe(0);
  });

  it('time out between answers, which aborts the generator', async () => {
    const ended = gate();
    await streaming('stalling', async function* (_, { signal }) {
      yield 'one';
      await aborted(signal).catch(ended.open);
    });
    const asker = await platform.agent();

    await expect(
      texts(asker.stream({ receiver: 'stalling' }, { timeoutMs: 1000 })),
    ).rejects.toMatchObject({ code: 'DEADLINE_EXCEEDED' });
    expect(await ended.opened).toMatchObject({ message: 'the asker wants no more answers' });
  });

  it('are not ended by eos when the question expired before the first', async () => {
    await streaming('tardy', async function* (_, { signal }) {
      await aborted(signal).catch(() => {});
      yield 'too late';
    });
    const asker = await platform.agent('tardy-asker');
    const question = { receiver: 'tardy', performative: 'stream-all', replyWith: 'q' };

    await asker.send(question, { ttlMs: 500 });

    await expect.poll(() => platform.deadLetters('tardy')).toMatchObject([{ reason: 'EXPIRED' }]);
    expect(await platform.waiting('tardy-asker')).toBe(0);
  });

  it('fail at once for an unknown receiver, and when their signal aborts', async () => {
    const asker = await platform.agent('idle');
    const controller = new AbortController();
    const waiting = texts(asker.stream({ receiver: 'idle' }, { signal: controller.signal }));

    await expect(texts(asker.stream({ receiver: 'nobody' }))).rejects.toMatchObject({
      code: 'NOT_FOUND',
    });
    controller.abort(new Error('enough'));
    await expect(waiting).rejects.toThrow('enough');
  });
});

describe('publishing', () => {
  async function publisher(name) {
    const agent = await platform.agent(name);
    await agent.start();
    return agent;
  }

  it('reaches the subscribers whose topic, pattern or query fits, and ends with eos', async () => {
    const ticker = await publisher('ticker');
    const client = await platform.agent();
    const subscriptions = [
      {},
      { content: 'price' },
      { content: kqml`(price ibm ?amount)` },
      { performative: 'subscribe', content: kqml`(ask-all :content (price ?any 2))` },
      { performative: 'subscribe', content: kqml`(tell &key :content (volume . *))` },
    ].map((draft) => client.monitor({ receiver: 'ticker', ...draft }));
    await Promise.all(subscriptions.map(({ ready }) => ready));

    expect(await ticker.publish(kqml`(price ibm 1)`)).toEqual({
      reached: 'all',
      subscribers: 3,
      delivered: 3,
    });
    await ticker.publish(kqml`(price sun 2)`);
    await ticker.publish(kqml`(volume 9)`);
    await ticker.publish({ usd: 3 }, { topic: 'PRICE' });
    await ticker.publish('chosen', { filter: ({ text }) => text === 'price' });
    await ticker.close();

    expect(await Promise.all(subscriptions.map(texts))).toEqual([
      ['(price ibm 1)', '(price sun 2)', '(volume 9)', '{"usd":3}'],
      ['(price ibm 1)', '(price sun 2)', '{"usd":3}', 'chosen'],
      ['(price ibm 1)'],
      ['(price sun 2)'],
      ['(volume 9)'],
    ]);
  });

  it('reports some or none reached, and forgets those who have gone', async () => {
    const news = await publisher('news');
    expect(await news.publish('unheard')).toMatchObject({ reached: 'none', subscribers: 0 });
    const staying = (await platform.agent()).monitor({ receiver: 'news' });
    await staying.ready;
    await (await platform.agent('vanishing')).monitor({ receiver: 'news' }).ready;
    const [{ name: inbox }] = (await platform.inboxes('vanishing')).filter(
      (i) => i.name !== 'main',
    );
    await platform.transport.deleteInbox({ agent: 'vanishing', inbox });

    expect(await news.publish('a')).toEqual({ reached: 'some', subscribers: 2, delivered: 1 });
    expect(await news.publish('b')).toEqual({ reached: 'all', subscribers: 1, delivered: 1 });
    await staying.cancel();

    await expect.poll(() => news.publish('c')).toMatchObject({ subscribers: 0 });
  });

  it('stops waiting for an absent publisher at the timeout', async () => {
    const client = await platform.agent('away');

    await expect(
      client.monitor({ receiver: 'away' }, { timeoutMs: 50 }).ready,
    ).rejects.toMatchObject({
      code: 'DEADLINE_EXCEEDED',
    });
  });

  it('lets a handler give the first answer, or refuse', async () => {
    const gauge = await publisher('gauge');
    gauge.on('monitor', ({ text }) => {
      if (text === 'secret') throw new Error('not for you');
      return 'now';
    });
    const client = await platform.agent();
    const monitor = (content) => client.monitor({ receiver: 'gauge', content });

    await expect(monitor('secret').ready).rejects.toThrow('not for you');
    await expect(monitor('x'.repeat(5000)).ready).rejects.toThrow('at most 4096 bytes');
    const updates = monitor('level');
    await updates.ready;
    expect(await gauge.publish('leak', { topic: 'secret' })).toMatchObject({ subscribers: 0 });
    await gauge.publish('later', { topic: 'level' });
    await gauge.close();

    expect(await texts(updates)).toEqual(['now', 'later']);
  });
});

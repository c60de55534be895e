import { kqml, RejectMessage, RetryMessage } from '@entente/agent';
import { describe, expect, it } from 'vitest';
import { IS_SECURE } from '../../support/deployment.js';
import { aborted, gate, numbers, sharedPlatform } from './support.js';

const platform = sharedPlatform();

async function tell(receiver, ...contents) {
  const sender = await platform.agent();
  await Promise.all(contents.map((content) => sender.send({ receiver, content })));
}

describe('handlers', () => {
  it('are chosen by pattern, then by performative, then as the fallback', async () => {
    const agent = await platform.agent('router');
    agent.on('*', () => 'fallback');
    agent.on('REQUEST', () => 'performative');
    agent.on('(request &key :content (weigh . *))', () => 'pattern');
    await agent.start();
    const ask = async (draft) => (await agent.ask({ receiver: 'router', ...draft })).text;

    expect(await ask({ content: kqml`(WEIGH apple)` })).toBe('pattern');
    expect(await ask({ content: '(weigh apple)' })).toBe('performative');
    expect(await ask({ performative: 'achieve' })).toBe('fallback');
  });

  it('take waiting mail in order and one at a time, and acknowledge it only after', async () => {
    const agent = await platform.agent('serial');
    await tell('serial', ...numbers(50));
    const blocked = gate();
    const events = [];
    agent.on('tell', async ({ content }) => {
      events.push(content);
      await blocked.opened;
      events.push(content);
    });
    await agent.start();

    await expect.poll(() => events).toEqual([0]);
    expect(await platform.waiting('serial')).toBe(50);
    blocked.open();

    await expect.poll(() => platform.waiting('serial')).toBe(0);
    expect(events).toEqual(numbers(50).flatMap((n) => [n, n]));
  });

  it('run as many at once as the concurrency allows', async () => {
    const agent = await platform.agent('parallel', { concurrency: 3 });
    await tell('parallel', ...numbers(10));
    const blocked = gate();
    let started = 0;
    await agent.on('tell', () => (started++, blocked.opened)).start();

    await expect.poll(() => started).toBe(3);
    blocked.open();
    await expect.poll(() => started).toBe(10);
  });

  it('make a dead letter of a failure that no sender waits to hear of', async () => {
    const errors = [];
    const agent = await platform.agent('failing', { onError: (error) => errors.push(error) });
    const cause = new Error('broken');
    await agent.on('tell', () => Promise.reject(cause)).start();

    await tell('failing', 'news');

    await expect
      .poll(() => platform.deadLetters('failing'))
      .toEqual([{ reason: 'REJECTED', detail: 'broken', text: 'news' }]);
    expect(errors).toMatchObject([{ cause }]);
  });

  it('never answer an error or a sorry, nor mail that expects no reply', async () => {
    const agent = await platform.agent('polite', { onError() {} });
    agent.on('error', () => Promise.reject(new Error('again'))).on('tell', () => 'unasked');
    await agent.start();
    const peer = await platform.agent('peer');

    await peer.send({ receiver: 'polite', performative: 'error', replyWith: 'a' });
    await peer.send({ receiver: 'polite', performative: 'sorry', replyWith: 'b' });
    await peer.send({ receiver: 'polite', replyWith: 'nil' });
    await peer.send({ receiver: 'polite', performative: 'achieve' });

    await expect.poll(() => platform.waiting('polite')).toBe(0);
    expect(await platform.waiting('peer')).toBe(0);
    expect((await platform.deadLetters('polite')).map(({ detail }) => detail)).toEqual([
      'again',
      'polite has no handler for this sorry',
      'polite has no handler for this achieve',
    ]);
  });

  it('can reject a message, which its asker hears of', async () => {
    const agent = await platform.agent('picky');
    await agent.on('request', () => Promise.reject(new RejectMessage('not for me'))).start();

    await expect(agent.ask({ receiver: 'picky' })).rejects.toThrow('not for me');
    expect(await platform.deadLetters('picky')).toMatchObject([{ detail: 'not for me' }]);
  });

  it('can have a message again, until the platform gives up', async () => {
    const agent = await platform.agent('flaky');
    agent.on('*', ({ attempt, text }) => {
      if (attempt < 3 || text === 'hopeless') throw new RetryMessage('busy', { afterMs: 10 });
      return attempt;
    });
    await agent.start();

    expect((await agent.ask({ receiver: 'flaky' })).content).toBe(3);
    await tell('flaky', 'hopeless');
    await expect.poll(() => platform.deadLetters('flaky')).toMatchObject([{ text: 'hopeless' }]);
  });

  it('are signalled when their message expires, and skip what expired in the queue', async () => {
    const seen = [];
    const agent = await platform.agent('late');
    await agent.on('tell', ({ text }, { signal }) => (seen.push(text), aborted(signal))).start();

    await Promise.all([
      agent.send({ receiver: 'late', content: 'running' }, { ttlMs: 1500 }),
      agent.send({ receiver: 'late', content: 'queued' }, { ttlMs: 1000 }),
    ]);

    await expect
      .poll(() => platform.deadLetters('late'))
      .toMatchObject([{ reason: 'EXPIRED' }, { reason: 'EXPIRED' }]);
    expect(seen).toEqual(['running']);
  });
});

describe('subscriptions and groups', () => {
  it('bring messages that name no receiver, and an answer from the one who has it', async () => {
    const pattern = '(request &key :content (hello . *))';
    const [watcher, greeter] = [await platform.agent(), await platform.agent()];
    let watched = 0;
    watcher.subscribe(pattern, () => void watched++);
    await watcher.start();
    await greeter.start();
    await greeter.subscribe(pattern, () =>
      expect
        .poll(() => watched)
        .toBe(1)
        .then(() => 'hi'),
    );

    expect((await watcher.ask({ content: kqml`(hello)` })).text).toBe('hi');
    await greeter.unsubscribe('(REQUEST &key :content (hello . *))');
    expect(await watcher.send({ performative: 'request', content: kqml`(hello)` })).toMatchObject({
      receiverCount: 1,
    });
  });

  it("replace those of the name's last run", async () => {
    const first = await platform.agent('evolving');
    first.subscribe('old');
    first.join('veterans');
    await first.start();
    await first.close();
    const second = await platform.agent('evolving');
    const reached = (draft) =>
      second.send(draft).then(
        ({ receiverCount }) => receiverCount,
        ({ code }) => code,
      );
    // An administrator's group outlasts its members.
    const deserted = IS_SECURE ? 0 : 'NOT_FOUND';
    expect(await reached({ performative: 'old' })).toBe(1);

    second.subscribe('new');
    second.join('rookies');
    await second.start();

    expect(await reached({ performative: 'old' })).toBe(0);
    expect(await reached({ receiver: 'veterans' })).toBe(deserted);
    expect(await reached({ performative: 'new' })).toBe(1);
    expect(await reached({ receiver: 'rookies' })).toBe(1);
    await second.leave('rookies');
    expect(await reached({ receiver: 'rookies' })).toBe(deserted);
  });

  it('draw no sorry from a member without a handler', async () => {
    const member = await platform.agent('member');
    member.join('club');
    await member.start();
    const asker = await platform.agent('club-asker');

    await asker.send({ receiver: 'club', performative: 'request', replyWith: 'q' });

    await expect.poll(() => platform.waiting('member')).toBe(0);
    expect(await platform.waiting('club-asker')).toBe(0);
    expect(await platform.deadLetters('member')).toEqual([]);
  });

  it("match a sender by its group, as the platform's patterns do", async () => {
    const seen = [];
    const listener = await platform.agent();
    listener.subscribe('(alarm &key :sender cats)', () => seen.push('cat'));
    listener.subscribe('(alarm &key :sender dogs)', () => seen.push('dog'));
    await listener.start();
    const dog = await platform.agent('rex');
    dog.join('dogs');
    await dog.start();

    await dog.send({ performative: 'alarm' });

    await expect.poll(() => seen).toEqual(['dog']);
  });
});

describe('stopping', () => {
  it('lets a running handler reply, and leaves the rest for the next run', async () => {
    const agent = await platform.agent('leaving');
    const entered = gate();
    agent.on('request', (_, { signal }) => (entered.open(), aborted(signal).catch(() => 'bye')));
    await agent.start();
    const asker = await platform.agent();
    const answers = numbers(2).map(() => asker.ask({ receiver: 'leaving' }));
    await entered.opened;

    await agent.close();
    await (await platform.agent('leaving')).on('request', () => 'hello again').start();

    expect((await Promise.all(answers)).map(({ text }) => text)).toEqual(['bye', 'hello again']);
    expect(await agent.closed).toBeUndefined();
  });

  it('hands the message of an interrupted handler to the reader that took over', async () => {
    const errors = [];
    const entered = gate();
    const old = await platform.agent('contested', { onError: (error) => errors.push(error) });
    await old.on('request', (_, { signal }) => (entered.open(), aborted(signal))).start();
    const answer = (await platform.agent()).ask({ receiver: 'contested' });
    await entered.opened;

    await (await platform.agent('contested')).on('request', () => 'new').start();

    expect((await answer).text).toBe('new');
    expect(await old.closed).toMatchObject({ code: 'ABORTED' });
    expect(errors).toEqual([await old.closed]);
  });

  it('sends what was not awaited before it closes', async () => {
    await platform.agent('collector');
    const sender = await platform.agent();
    for (const content of numbers(100)) void sender.send({ receiver: 'collector', content });

    await sender.close();

    expect(await platform.waiting('collector')).toBe(100);
  });
});

describe('a pool', () => {
  it('works round a slow worker, keeping each conversation in order', async () => {
    const blocked = gate();
    const seen = [];
    for (let count = 0; count < 2; count++) {
      const worker = await platform.agent('pool', { shared: true });
      worker.on('tell', async ({ text }) => {
        if (text === 'slow 0') await blocked.opened;
        seen.push(text);
      });
      await worker.start();
    }
    const sender = await platform.agent();
    const lines = (name) => numbers(5).map((n) => `${name} ${n}`);
    for (const conversationId of ['slow', 'quick'])
      for (const content of lines(conversationId))
        await sender.send({ receiver: 'pool', conversationId, content });

    await expect.poll(() => seen).toEqual(lines('quick'));
    blocked.open();

    await expect.poll(() => seen).toEqual([...lines('quick'), ...lines('slow')]);
  });

  it("passes a departed worker's message to another", async () => {
    const entered = gate();
    const stuck = await platform.agent('relay', { shared: true });
    await stuck.on('request', () => (entered.open(), new Promise(() => {}))).start();
    const answer = (await platform.agent()).ask({ receiver: 'relay' });
    await entered.opened;
    await (await platform.agent('relay', { shared: true })).on('request', () => 'done').start();

    await stuck.close({ graceMs: 0 });

    expect((await answer).text).toBe('done');
  });
});

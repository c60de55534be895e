import { connect, kqml, NO_REPLY, RefusalError, reply } from '@entente/agent';
import { describe, expect, it, vi } from 'vitest';
import { freePort } from '../../support/free-port.js';
import { gate, numbers, sharedPlatform } from './support.js';

const platform = sharedPlatform({ maxMessageSize: '64KiB' });

async function serving(name, handler, options = {}) {
  const agent = await platform.agent(name, options);
  await agent.on('request', handler).start();
  return agent;
}

describe('connecting', () => {
  it('says what to start when no platform is there', async () => {
    await expect(connect({ server: `127.0.0.1:${await freePort()}` })).rejects.toMatchObject({
      code: 'UNAVAILABLE',
      message: expect.stringContaining('entente up'),
    });
  });

  it('takes the server from ENTENTE_SERVER', async () => {
    vi.stubEnv('ENTENTE_SERVER', platform.deployment.server);
    const agent = await connect({ name: 'from-variable' }).finally(vi.unstubAllEnvs);
    await agent.close();

    expect(await platform.inboxes('from-variable')).toHaveLength(1);
  });

  it('makes up a plain name that goes when the agent does', async () => {
    await serving('echo-once', ({ text }) => text);
    const agent = await platform.agent();
    const names = [agent.name];
    await agent.ask({ receiver: 'echo-once' });
    expect(agent.name).toMatch(/^[a-z][a-z\d-]+$/);
    expect((await platform.transport.listAgents({ names })).agents).toHaveLength(1);

    await agent.close();

    expect((await platform.transport.listAgents({ names })).agents).toEqual([]);
    expect(await platform.deadLetters(agent.name)).toEqual([]);
    await expect(agent.send({ receiver: 'echo-once' })).rejects.toThrow('closed');
  });

  it.each([
    [{ concurrency: 0 }, 'concurrency'],
    [{ shared: true }, 'needs a name'],
    [{ server: 'nowhere' }, 'HOST:PORT'],
    [{ name: 'facilitator' }, 'facilitator'],
  ])('refuses %j', async (options, cause) => {
    await expect(connect({ server: platform.deployment.server, ...options })).rejects.toThrow(
      cause,
    );
  });
});

describe('ask', () => {
  it('carries each kind of content there and back', async () => {
    await serving('echo', ({ content }) => content);
    const asker = await platform.agent();
    const echo = (content) => asker.ask({ receiver: 'echo', content });

    for (const [content, contentType] of [
      ['(not kqml) "é😀', 'text'],
      ['', 'text'],
      [{ a: [1, null] }, 'json'],
      [0, 'json'],
      [null, 'json'],
      [Buffer.from([0, 255]), 'bytes'],
      [undefined, 'none'],
    ])
      expect(await echo(content)).toMatchObject({ performative: 'reply', content, contentType });
    expect((await echo(kqml`(hi :who ${'A "B"'})`)).kqml.get('who').text).toBe('A "B"');
  });

  it('sets reply-by and the time to live from its timeout', async () => {
    await platform.agent('absent');
    const asker = await platform.agent();
    const before = Date.now();
    asker.ask({ receiver: 'absent' }).catch(() => {});

    await expect.poll(() => platform.waiting('absent')).toBe(1);
    const [{ message }] = (await platform.transport.peekInbox({ agent: 'absent' })).deliveries;
    expect(message.expiresAtMs - message.acceptedAtMs).toBe(30_000);
    expect(message.envelope.replyByMs).toBeGreaterThanOrEqual(before + 30_000);
    expect(message.envelope.replyByMs).toBeLessThanOrEqual(Date.now() + 30_000);
  });

  it('gives each of many questions its own answer', async () => {
    await serving('doubler', ({ content }) => content * 2);
    const asker = await platform.agent();

    const replies = await Promise.all(
      numbers(3000).map((content) => asker.ask({ receiver: 'doubler', content })),
    );

    expect(replies.map(({ content }) => content)).toEqual(numbers(3000).map((n) => n * 2));
  });

  it('lets a handler choose the performative and parameters of its reply', async () => {
    await serving('custom', ({ parameters }) =>
      reply({ performative: 'TELL', language: 'en', parameters: { Next: parameters.page + 1 } }),
    );
    const asker = await platform.agent();

    expect(
      await asker.ask({ receiver: 'custom', conversationId: 'c1', parameters: { page: 1 } }),
    ).toMatchObject({
      performative: 'tell',
      sender: 'custom',
      language: 'en',
      conversationId: 'c1',
      parameters: { next: 2 },
    });
  });

  it('rejects with what the handler threw, and with sorry when there is none', async () => {
    await serving('thrower', () => Promise.reject(new Error('out of stock')));
    const asker = await platform.agent();

    const error = await asker.ask({ receiver: 'thrower' }).catch((error) => error);

    expect(error).toBeInstanceOf(RefusalError);
    expect(error.message).toBe('thrower answered error: out of stock');
    await expect(asker.ask({ receiver: 'thrower', performative: 'achieve' })).rejects.toMatchObject(
      { performative: 'sorry' },
    );
    expect(await platform.deadLetters('thrower')).toEqual([]);
  });

  it('fails at once when it reaches nobody', async () => {
    const asker = await platform.agent();

    await expect(asker.ask({ receiver: 'nobody' })).rejects.toMatchObject({ code: 'NOT_FOUND' });
    await expect(asker.ask({ content: kqml`(unheard)` })).rejects.toThrow('nobody subscribes');
  });

  it('times out, and keeps a late reply as a dead letter', async () => {
    const answer = gate<string>();
    await serving('slow', ({ text }) => (text === 'warm up' ? 'ok' : answer.opened));
    const asker = await platform.agent('impatient');
    await asker.ask({ receiver: 'slow', content: 'warm up' });

    await expect(asker.ask({ receiver: 'slow' }, { timeoutMs: 1000 })).rejects.toMatchObject({
      code: 'DEADLINE_EXCEEDED',
      message: 'no answer from slow within 1 s',
    });
    answer.open('late');

    await expect.poll(() => platform.deadLetters('impatient')).toMatchObject([{ text: 'late' }]);
  });

  it('gives up when its signal aborts or its agent closes', async () => {
    await serving('silent', () => NO_REPLY);
    const asker = await platform.agent();
    const controller = new AbortController();
    const { signal } = controller;
    const cancelled = asker.ask({ receiver: 'silent' }, { signal }).catch((error) => error);
    const cutOff = asker.ask({ receiver: 'silent' }).catch((error) => error);

    controller.abort('enough');
    expect(await cancelled).toBe('enough');
    await expect(asker.ask({ receiver: 'silent' }, { signal })).rejects.toBe('enough');
    await asker.close();

    expect(await cutOff).toMatchObject({ code: 'CANCELLED' });
  });

  it('can be answered later, by a plain send', async () => {
    const asked = gate();
    const server = await serving('deferring', (message) => (asked.open(message), NO_REPLY));
    const answer = (await platform.agent()).ask({ receiver: 'deferring' });

    const { sender, replyWith } = await asked.opened;
    await server.send({ receiver: sender, inReplyTo: replyWith, content: 'at last' });

    expect((await answer).text).toBe('at last');
  });

  it('displaces no reader of its name, and waits behind no backlog', async () => {
    const blocked = gate();
    const seen = [];
    const reader = await platform.agent('busy');
    await reader.on('tell', ({ text }) => blocked.opened.then(() => seen.push(text))).start();
    await serving('oracle', () => 42);
    const twin = await platform.agent('busy');
    await twin.send({ receiver: 'busy', content: 'backlog' });

    expect((await twin.ask({ receiver: 'oracle' })).content).toBe(42);
    blocked.open();

    await expect.poll(() => seen).toEqual(['backlog']);
  });

  it("keeps a caller's own label, in an inbox that goes with the answer", async () => {
    await serving('labels', ({ replyWith }) => replyWith);
    const asker = await platform.agent('labeller');

    const answer = await asker.ask('(request :receiver labels :reply-with Q1)');

    expect(answer).toMatchObject({ text: 'Q1', inReplyTo: 'Q1' });
    expect(await platform.inboxes('labeller')).toMatchObject([{ name: 'main' }]);
  });

  it('keeps its place among sends, even the first time', async () => {
    const seen = [];
    const server = await platform.agent('ordered');
    await server.on('*', ({ text }) => seen.push(text)).start();
    const client = await platform.agent();

    await Promise.all([
      client.ask({ receiver: 'ordered', content: 'first' }),
      client.send({ receiver: 'ordered', content: 'second' }),
      client.ask({ receiver: 'ordered', content: 'third', replyWith: 'mine' }),
      client.send({ receiver: 'ordered', content: 'fourth' }),
    ]);

    await expect.poll(() => seen).toEqual(['first', 'second', 'third', 'fourth']);
  });

  it('gets an error in place of a reply that cannot be sent', async () => {
    const errors = [];
    const answers = {
      large: 'x'.repeat(100_000),
      invalid: reply({ performative: 'two words' }),
      unprintable: 10n,
    };
    await serving('unsendable', ({ text }) => answers[text], { onError: (e) => errors.push(e) });
    const asker = await platform.agent();
    const ask = (content) => asker.ask({ receiver: 'unsendable', content });

    await expect(ask('large')).rejects.toThrow('--max-message-size');
    await expect(ask('invalid')).rejects.toThrow('the reply was refused');
    await expect(ask('unprintable')).rejects.toThrow('BigInt');
    expect(await platform.waiting('unsendable')).toBe(0);
    expect(errors).toHaveLength(2);
  });
});

describe('ask inside a handler', () => {
  it('gets its reply while the only slot is taken', async () => {
    await serving('inner', ({ text }) => `inner ${text}`);
    const outer = await serving('outer', async ({ content }) => {
      return `outer ${(await outer.ask({ receiver: 'inner', content })).text}`;
    });

    const answer = await (await platform.agent()).ask({ receiver: 'outer', content: 'x' });

    expect(answer.text).toBe('outer inner x');
  });

  it.each([[['self']], [['ping', 'pong']], [['one', 'two', 'three']]])(
    'may go round the circle %j',
    async (names) => {
      for (const [at, name] of names.entries()) {
        const agent = await serving(name, async ({ content }) => {
          await Promise.resolve();
          if (content === 0) return 'done';
          const receiver = names[(at + 1) % names.length];
          return (await agent.ask({ receiver, content: content - 1 })).text;
        });
      }
      const asker = await platform.agent();

      expect((await asker.ask({ receiver: names[0], content: 7 })).text).toBe('done');
      expect((await asker.ask({ receiver: names[0], content: 7 })).text).toBe('done');
    },
  );

  it('lets no unrelated question past the limit', async () => {
    const [blocked, entered] = [gate(), gate()];
    const seen = [];
    await serving('bystander', () => 'ok');
    const agent = await serving('guarded', ({ text }) => {
      seen.push(text);
      entered.open();
      return blocked.opened;
    });
    await agent.ask({ receiver: 'bystander' });
    const first = agent.ask({ receiver: 'guarded', content: 'first' });
    await entered.opened;

    const second = agent.ask({ receiver: 'guarded', content: 'second' });
    await agent.ask({ receiver: 'bystander' });
    await agent.ask({ receiver: 'bystander' });

    expect(seen).toEqual(['first']);
    blocked.open();
    await Promise.all([first, second]);
  });
});

describe('send', () => {
  it('passes on its options, and returns a receipt', async () => {
    await platform.agent('sink');
    const sender = await platform.agent();
    const send = () => sender.send({ receiver: 'sink' }, { idempotencyKey: 'k', ttlMs: 60_000 });

    const receipt = await send();

    expect(receipt).toMatchObject({ receiverCount: 1 });
    expect(await send()).toEqual(receipt);
    expect(await platform.waiting('sink')).toBe(1);
  });

  it('names a misspelled field instead of sending to nobody', async () => {
    const sender = await platform.agent();

    await expect(sender.send({ to: 'sink' })).rejects.toThrow('no field "to"');
    await expect(sender.send({ receiver: 7 })).rejects.toThrow('"receiver" must be');
    await expect(sender.send({}, { ttlMs: -1 })).rejects.toThrow('ttlMs');
  });

  it('refuses what would overfill its queue', async () => {
    const sender = await platform.agent();
    const content = 'x'.repeat(2 ** 20);

    const failures = await Promise.all(
      numbers(70).map(() => sender.send({ content }).catch(({ message }) => message)),
    );

    expect(failures.filter((message) => message.includes('waiting to be sent'))).toHaveLength(6);
  });
});

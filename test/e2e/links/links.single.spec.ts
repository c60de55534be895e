import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { TripsClient } from '../../support/trips-client.js';
import { aborted, gate, numbers } from '../sdk/support.js';
import { isOpen } from '../spaces/support.js';
import { history, untilState } from '../tasks/support.js';
import { outsideAgent } from './outside-agent.js';
import { linksPlatform } from './support.js';

const platform = linksPlatform({ linkRefresh: '1s', maxMessageSize: '64KiB', spaceIdleTime: '1s' });
const never = () => new Promise(() => {});
const refusal = (performative, words) => ({
  reply: { performative },
  message: expect.stringContaining(words),
});

describe.each([
  { version: '1.0', binding: 'JSONRPC', streaming: true },
  { version: '1.0', binding: 'HTTP+JSON', streaming: true },
  { version: '1.0', binding: 'JSONRPC', streaming: false },
  { version: '0.3', binding: 'JSONRPC', streaming: true },
  { version: '0.3', binding: 'HTTP+JSON', streaming: true },
  { version: '0.3', binding: 'HTTP+JSON', streaming: false },
])('a link by $version $binding, streaming: $streaming,', (kind) => {
  const name = Object.values(kind).join('-').replace(/^|\+/g, 'v');

  it('passes on progress, a question and its answer, and a result in pieces', async () => {
    const [measured, sewn] = [gate(), gate()];
    const outside = await platform.link(
      name,
      async ({ text, isAnswer, set, artifact }) => {
        set('WORKING', isAnswer ? 'sewing' : 'measuring');
        await (isAnswer ? sewn : measured).opened;
        if (!isAnswer) return set('INPUT_REQUIRED', 'Which colour?');
        artifact([{ text: `a ${text}` }]);
        artifact([{ text: ' coat' }], true);
        return '';
      },
      kind,
    );
    const asker = await platform.agent();
    const task = await asker.tasks.start({ receiver: name, content: 'a coat' });
    for await (const { message } of task.updates()) {
      if (message?.text === 'measuring') measured.open();
      if (message?.text === 'Which colour?') await task.answer('red');
      if (message?.text === 'sewing') sewn.open();
    }
    expect(await history(task)).toEqual([
      ...['submitted a coat', 'working', 'working measuring', 'input-required Which colour?'],
      ...['working red', 'working sewing', 'completed a red coat'],
    ]);
    expect(new Set(outside.messages.map(({ taskId }) => taskId)).size).toBe(1);
    expect((await asker.ask({ receiver: name, content: 'bare' })).text).toBe('no task');
  });

  it('keeps long numbers exact, both ways', async () => {
    const json = '{"id":12345678901234567890,"sum":0.1234567890123456789}';
    const outside = await platform.link(`${name}-exact`, () => [{ data: { is: 'JSON' } }], kind);
    outside.intercept = (_, response, next) => {
      for (const method of ['write', 'end']) {
        const write = response[method].bind(response);
        response[method] = (chunk = '') => {
          if (!response.headersSent) response.removeHeader('content-length');
          return write(String(chunk).replace('"JSON"', json));
        };
      }
      next();
    };
    const task = await (
      await platform.calls()
    ).startTasks({
      starts: [
        {
          actor: { agent: 'python' },
          envelope: { performative: 'request', receiver: `${name}-exact`, content: { json } },
        },
      ],
    });
    const { tasks } = await platform.agent('python');
    const reply = await (await tasks.get(task.results[0].task.id)).result();
    expect(outside.messages[0].parts[0].text).toBe(json);
    expect(reply.parts).toEqual([{ text: `{"is":${json}}`, mediaType: 'application/json' }]);
  });

  it('passes on a cancellation', async () => {
    const outside = await platform.link(`${name}-slow`, never, kind);
    const task = await (await platform.agent()).tasks.start({ receiver: `${name}-slow` });
    await expect.poll(() => outside.messages).toHaveLength(1);
    await task.cancel();
    await expect.poll(() => outside.cancelled).toEqual([outside.messages[0].taskId]);
  });
});

describe('a linked agent', () => {
  it('is asked by an SDK agent, a job and a TRIPS module, and its origin is only asserted', async () => {
    const outside = await platform.link('echo', ({ message }) => message.parts);
    const asker = await platform.agent();
    const reply = await asker.ask({ receiver: 'echo', skill: 'echo', content: { grams: 5 } });
    expect(reply.content).toEqual({ grams: 5 });
    expect(reply.origin).toMatchObject({ agent: 'echo', trust: 'asserted', dialect: 'a2a' });
    expect(outside.messages[0].metadata).toEqual({ skill: 'echo' });

    await platform.worker('relay', async ({ text }, job) => {
      return (await job.ask('out', { receiver: 'echo', content: text })).text;
    });
    expect((await asker.ask({ receiver: 'relay', content: 'by a job' })).text).toBe('by a job');

    const module = await TripsClient.register(platform.deployment.kqmlPort(), 'module');
    module.send('(request :receiver echo :reply-with q1 :content (price bolt))');
    expect(await module.next()).toMatch(/^\(reply .*:content \(price bolt\)/i);
    await module.close();
  });

  it('has its skills in the directory, and they follow its card', async () => {
    const outside = await platform.link('listed');
    const { directory } = await platform.agent();
    expect(await directory.get('listed')).toMatchObject({
      ...{ displayName: 'Outsider', summary: 'Lives elsewhere', dialect: 'a2a' },
      skills: [{ name: 'echo', description: 'Says it back' }],
    });
    outside.skills = numbers(150).map((n) => ({ id: `s${n}`, description: 'x'.repeat(2000) }));
    await expect.poll(() => directory.search({ skill: 's99' })).toMatchObject([{ name: 'listed' }]);
  });

  it('has its task cancelled at a deadline, during a question, and by a discard', async () => {
    const outside = await platform.link('late', ({ text, set }) =>
      text === 'ask' ? set('INPUT_REQUIRED', 'Well?') : never(),
    );
    const asker = await platform.agent('impatient');
    const overdue = await asker.tasks.start({ receiver: 'late' }, { dueAt: Date.now() + 1000 });
    const asking = await asker.tasks.start({ receiver: 'late', content: 'ask' });
    await asker.send('(request :receiver late :reply-with q7 :content (dig))');
    await untilState(asking, 'input-required');
    await expect.poll(() => outside.messages).toHaveLength(3);
    await asking.cancel();
    await asker.send('(discard :receiver late :in-reply-to q7)');
    await expect(overdue.result()).rejects.toThrow('deadline');
    await expect.poll(() => new Set(outside.cancelled).size).toBe(3);
    expect(outside.messages).toHaveLength(3);
  });

  it("gives each asker's conversation a context of its own", async () => {
    const outside = await platform.link('chat');
    const [one, other] = [await platform.agent(), await platform.agent()];
    for (const [asker, conversationId] of [
      [one, 'a'],
      [one, 'b'],
      [other, 'a'],
      [one, 'a'],
    ])
      await asker.ask({ receiver: 'chat', conversationId, content: 'hello' });
    const contexts = outside.messages.map(({ contextId }) => contextId);
    expect(contexts.map((id) => contexts.indexOf(id))).toEqual([0, 1, 2, 0]);
  });

  it('has its mail wait while it is down, in order, but not what is cancelled or expires', async () => {
    const outside = await platform.link('away');
    await outside.stop();
    const asker = await platform.agent();
    for (const n of numbers(5))
      await asker.send({ receiver: 'away', conversationId: 'c', content: `${n}` });
    const unwanted = await asker.tasks.start({ receiver: 'away', content: 'unwanted' });
    await asker.send({ receiver: 'away', content: 'stale' }, { ttlMs: 100 });
    await expect
      .poll(() => platform.listed('away'))
      .toMatchObject({ problem: expect.stringContaining('cannot reach') });
    await unwanted.cancel();
    await expect.poll(() => platform.deadLetters('away')).toHaveLength(1);
    await outside.start();
    await expect.poll(() => platform.listed('away')).toMatchObject({ problem: '', waiting: 0 });
    expect(outside.messages.map(({ parts }) => parts[0].text)).toEqual(['0', '1', '2', '3', '4']);
  });

  it('is sent the same messageId until it answers', async () => {
    const outside = await platform.link('flaky');
    const ids = [];
    outside.intercept = ({ body, socket }, response, next) => {
      if (!body?.params?.message || ids.push(body.params.message.messageId) > 3) return next();
      if (ids.length === 1) socket.destroy();
      else response.sendStatus(ids.length === 2 ? 503 : 500);
    };
    const asker = await platform.agent();
    expect((await asker.ask({ receiver: 'flaky', content: 'x' })).text).toBe('echo x');
    expect(ids).toEqual(numbers(4).map(() => ids[0]));
  });

  it('gets a task anew when that is retried', async () => {
    const outside = await platform.link('second', ({ set }) =>
      outside.messages.length === 1 ? set('FAILED', 'not now') : 'done',
    );
    const task = await (await platform.agent()).tasks.start({ receiver: 'second', content: 'x' });
    await expect(task.result()).rejects.toThrow('not now');
    expect((await (await task.retry()).result()).text).toBe('done');
  });

  it('has its failures and bad answers made into refusals', async () => {
    const outside = await platform.link('bad', ({ text, set }) => {
      if (text.startsWith('size')) return 'x'.repeat(Number(text.slice(5)));
      if (text === 'kqml') return [{ text: '(a) (b', mediaType: 'text/x-kqml' }];
      return set(text, 'for a reason');
    });
    const asker = await platform.agent();
    const ask = (content) => expect(asker.ask({ receiver: 'bad', content })).rejects;
    await ask('FAILED').toMatchObject(refusal('error', 'bad: its task failed: for a reason'));
    await ask('REJECTED').toMatchObject(refusal('sorry', 'rejected the task: for a reason'));
    await ask('CANCELED').toMatchObject(refusal('error', 'it cancelled the task'));
    await ask('AUTH_REQUIRED').toMatchObject(refusal('sorry', 'further authorisation'));
    await ask('INPUT_REQUIRED').toMatchObject(refusal('sorry', 'only a task can answer: for a'));
    await ask('kqml').toMatchObject(refusal('error', 'not one KQML expression'));
    await expect(asker.ask({ receiver: 'bad', conversationId: 'c'.repeat(3000) })).rejects.toThrow(
      'a link takes 2048 bytes',
    );
    for (const size of [65_500, 100_000, 1_000_000])
      await ask(`size ${size}`).toMatchObject(refusal('error', '--max-message-size'));

    const event = (id, fields) => `data: ${JSON.stringify({ jsonrpc: '2.0', id, ...fields })}\n\n`;
    const saying = (parts) => (id) => event(id, { result: { message: { messageId: 'm', parts } } });
    for (const [type, answer, expected] of [
      [
        'text/event-stream',
        saying([{ text: { a: 1 } }]),
        refusal('error', 'text must be a string'),
      ],
      ['text/event-stream', saying([{ raw: 'no Base64' }]), refusal('error', 'must be Base64')],
      [
        'text/event-stream',
        saying([{ text: 'a', data: 1 }]),
        refusal('error', 'has text and data'),
      ],
      ['text/html', () => '<p>Hello', refusal('error', 'its answer is not A2A')],
      ['text/event-stream', () => 'data: {\n\n', refusal('error', 'its answer is not A2A')],
      ['text/event-stream', (id) => event(id, { result: {} }), refusal('error', 'has no id')],
      [
        'text/event-stream',
        (id) => event(id, { error: { code: -32005, message: 'only images' } }),
        refusal('sorry', 'only images'),
      ],
    ]) {
      outside.intercept = ({ body }, response, next) =>
        body ? response.type(type).send(answer(body.id)) : next();
      await ask('x').toMatchObject(expected);
    }
  });

  it('cannot write in the log by a bad event', async () => {
    const outside = await platform.link('noisy', undefined, { binding: 'HTTP+JSON' });
    outside.intercept = ({ body }, response, next) =>
      body ? response.type('text/event-stream').send('data: graffiti\n\n') : next();
    await expect((await platform.agent()).ask({ receiver: 'noisy' })).rejects.toThrow('is not A2A');
    expect(platform.deployment.stderr()).not.toContain('graffiti');
  });
});

describe('the commands', () => {
  it('link with a secret that is shown nowhere, list, and unlink', async () => {
    const secret = 'not-for-your-eyes';
    const outside = await outsideAgent(({ text, set }) =>
      text === 'fail' ? set('FAILED', `bad key ${secret}`) : never(),
    );
    outside.intercept = ({ headers }, response, next) =>
      headers.authorization === `Bearer ${secret}` || headers['x-key'] === secret
        ? next()
        : response.sendStatus(401);
    const file = join(String(platform.deployment.doors[0].settings.data), 'token');
    writeFileSync(file, `\uFEFF${secret}\r\n`);
    const link = ['link', 'guarded', outside.url.slice(0, -1)];
    const outputs = [
      await platform.command(link),
      await platform.command([...link, '--secret-file', file]),
      await platform.command([...link, '--secret-env', 'KEY', '--secret-header', 'X-Key'], {
        KEY: secret,
      }),
      await platform.command(['links']),
    ];
    expect(outputs).toMatchObject([
      { status: 1, stderr: expect.stringContaining('secret is missing or wrong') },
      { status: 0, stdout: `guarded is linked to ${outside.url}, with 1 skill\n` },
      { status: 0 },
      { stdout: expect.stringMatching(/^guarded +http:\S+ +yes +0 +-$/m) },
    ]);
    const asker = await platform.agent();
    await expect(asker.ask({ receiver: 'guarded', content: 'fail' })).rejects.toThrow(
      'bad key [secret]',
    );
    expect(outside.requests.at(-1).headers['x-key']).toBe(secret);
    const shown = [
      ...[outputs, platform.deployment.stderr(), await asker.directory.get('guarded')],
      await platform.transport.listAgents({}),
    ];
    expect(JSON.stringify(shown)).not.toContain(secret);

    const open = await asker.tasks.start({ receiver: 'guarded', content: 'slow' });
    await expect.poll(() => outside.messages).toHaveLength(2);
    await expect.poll(() => open.steps()).toHaveLength(1);
    expect(await platform.command(['unlink', 'guarded'])).toMatchObject({ status: 0 });
    await expect(open.result()).rejects.toThrow(/unlinked|has ended/);
    expect(outside.cancelled).toEqual([outside.messages[1].taskId]);
    await expect.poll(() => asker.directory.get('guarded')).toBeUndefined();
  });

  it("refuse another's name, a bad URL, and a secret that would leave its origin", async () => {
    const outside = await platform.link('taken');
    await platform.server('native', () => 'here');
    const { door } = await platform.admin();
    const link = (fields) =>
      expect(door.linkAgent({ name: 'new', url: outside.url, ...fields })).rejects;
    await link({ name: 'native' }).toMatchObject({ code: 'ALREADY_EXISTS' });
    await link({ name: 'facilitator' }).toThrow('belongs to the platform');
    await link({ name: 'two words' }).toThrow('must be an ASCII letter');
    await link({ url: 'example' }).toThrow('must begin with http://');
    await link({ url: `${outside.url}?key=1` }).toThrow('must hold no user, password, query');
    await link({ url: `${outside.url}nowhere/` }).toThrow('gives no card');
    await link({ url: outside.url.replace('127.0.0.1', 'localhost'), secret: 'xyzzy' }).toThrow(
      'the secret goes only to http://localhost',
    );
    await expect(door.unlinkAgent({ name: 'native' })).rejects.toMatchObject({ code: 'NOT_FOUND' });
    await expect((await platform.agent('taken')).start()).rejects.toThrow('is in use');
  });
});

describe('a link in a space', () => {
  it("reaches another space's agent through the platform's own door", async () => {
    await (await platform.admin()).spaces.createSpace({ name: 'shop' });
    const stopped = gate();
    await platform.server(
      'tailor',
      async ({ content, text }, { progress, askBack, signal }) => {
        await progress('measuring');
        if (text === 'slow') return aborted(signal).finally(stopped.open);
        return { ...content, colour: (await askBack('Which colour?')).text };
      },
      { space: 'shop' },
    );
    const { exposure } = await (await platform.admin('shop')).door.exposeAgent({ name: 'tailor' });
    await (await platform.admin()).door.linkAgent({ name: 'their-tailor', url: exposure.url });
    const asker = await platform.agent();
    const start = (content) =>
      asker.tasks.start({ receiver: 'their-tailor', conversationId: 'c', content });

    const task = await start({ size: 40 });
    expect((await untilState(task, 'input-required')).message.text).toBe('Which colour?');
    await task.answer('red');
    expect((await task.result()).content).toEqual({ size: 40, colour: 'red' });

    const slow = await start('slow');
    for await (const { message } of slow.updates()) if (message?.text === 'measuring') break;
    await slow.cancel();
    await stopped.opened;
  });

  it("is that space's alone, lets it sleep, and works when it wakes", async () => {
    const outside = await outsideAgent();
    await (await platform.admin()).spaces.createSpace({ name: 'team' });
    const team = await platform.admin('team');
    await team.door.linkAgent({ name: 'partner', url: outside.url });
    await expect((await platform.agent()).ask({ receiver: 'partner' })).rejects.toThrow('partner');
    await expect.poll(() => isOpen(platform.deployment, 'team')).toBe(false);

    await outside.stop();
    const envelope = { performative: 'tell', sender: 'x', receiver: 'partner' };
    await team.transport.sendMessage({ envelope });
    await expect.poll(() => platform.deployment.stderr()).toMatch(/"partner".*cannot be used/);
    await outside.start();
    await expect.poll(() => outside.messages).toHaveLength(1);
  });
});

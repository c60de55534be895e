import { kqml, RefusalError, reply } from '@entente/agent';
import { parseMessage } from '@entente/kqml';
import { describe, expect, it } from 'vitest';
import { CasaPeer, gatewayUrl } from '../../support/casa-peer.js';
import { TripsClient } from '../../support/trips-client.js';
import { aborted, gate, numbers } from '../sdk/support.js';
import { all, history, tasksPlatform, untilState } from './support.js';

const platform = tasksPlatform({}, undefined, { commitment: true });

describe('a task', () => {
  it('is an ordinary request to its receiver, and keeps the reply for any later process', async () => {
    const go = gate();
    await platform.server('pay', async ({ sender, origin, content }) => {
      await go.opened;
      return { sender, from: origin.agent, bytes: [...content] };
    });
    const shop = await platform.agent('shop');
    const { id } = await shop.tasks.start({ receiver: 'pay', content: Buffer.of(0, 255) });
    await expect.poll(async () => (await shop.tasks.get(id)).state).toBe('working');
    await shop.close();
    go.open();

    const task = await (await platform.agent('shop')).tasks.get(id);

    expect((await task.result()).content).toEqual({
      sender: 'shop',
      from: 'shop',
      bytes: [0, 255],
    });
    expect(task.state).toBe('completed');
    expect(await platform.waiting('shop')).toBe(0);
  });

  it('is the same for the same name and key, and refuses the key for other content', async () => {
    let runs = 0;
    await platform.server('counter', () => ++runs);
    const [one, two, other] = await Promise.all(
      ['a', 'a', 'b'].map((name) => platform.agent(`keyed-${name}`)),
    );
    const start = (agent, content = 'x') =>
      agent.tasks.start({ receiver: 'counter', content }, { key: 'k' });

    const tasks = await Promise.all([start(one), start(two), start(one)]);

    expect(new Set(tasks.map(({ id }) => id)).size).toBe(1);
    expect((await tasks[1].result()).content).toBe(1);
    await expect(start(two, 'y')).rejects.toMatchObject({ code: 'ALREADY_EXISTS' });
    expect((await (await start(other)).result()).content).toBe(2);
    expect((await (await start(one)).result()).content).toBe(1);
  });

  it('ends in the state that its answer calls for', async () => {
    await platform.server('moody', ({ text }) => reply({ performative: text }));
    const asker = await platform.agent();
    const stateOf = async (receiver, content) => {
      const task = await asker.tasks.start({ receiver, content });
      await expect(task.result()).rejects.toThrow(RefusalError);
      return task.state;
    };

    expect(await stateOf('moody', 'error')).toBe('failed');
    expect(await stateOf('moody', 'sorry')).toBe('rejected');
    expect(await stateOf('nobody')).toBe('rejected');
    await expect(asker.tasks.start({ content: 1 })).rejects.toThrow('the receiver is missing');
  });

  it('has progress and questions as events, which can be read from a cursor', async () => {
    await platform.server('tailor', async (_, { progress, askBack }) => {
      void progress('measuring');
      const { text } = await askBack('which colour?');
      void progress('sewing');
      return `a ${text} coat`;
    });
    const asker = await platform.agent();
    const task = await asker.tasks.start({ receiver: 'tailor', content: 'a coat' });

    const { cursor } = await untilState(task, 'input-required');
    expect((await asker.tasks.get(task.id)).message.text).toBe('which colour?');
    expect(await all(asker.tasks.list({ state: 'input-required' }))).toMatchObject([
      { id: task.id },
    ]);
    await task.answer('red');

    expect(await history(task)).toEqual([
      'submitted a coat',
      'working',
      'working measuring',
      'input-required which colour?',
      'working red',
      'working sewing',
      'completed a red coat',
    ]);
    expect((await task.updates({ after: cursor }).next()).value.kind).toBe('answer');
    await expect(task.answer('blue')).rejects.toThrow('no open question');
    await expect(asker.ask({ receiver: 'tailor' })).rejects.toThrow('start it as a task');
  });

  it('gives a handler that runs again the answer that it had', async () => {
    const ask = (_, { askBack }) => askBack('sure?').then(({ text }) => text);
    const first = await platform.server('unsure', ask);
    const task = await (await platform.agent()).tasks.start({ receiver: 'unsure' });
    await untilState(task, 'input-required');
    await first.close();
    await task.answer('yes');

    await platform.server('unsure', ask);

    expect((await task.result()).text).toBe('yes');
  });

  it('is answered only by who was asked, and listed only for its parties', async () => {
    const asked = gate();
    const go = gate();
    const server = await platform.server(
      'discreet',
      ({ replyWith, text }) => (text === 'forged' ? text : (asked.open(replyWith), go.opened)),
      { concurrency: 2 },
    );
    const [asker, stranger] = [await platform.agent('private'), await platform.agent('stranger')];
    const task = await asker.tasks.start({ receiver: 'discreet' });
    const label = await asked.opened;

    await stranger.send({
      performative: 'reply',
      receiver: 'private',
      inReplyTo: label,
      content: 'forged',
    });
    await stranger.send({
      performative: 'request',
      receiver: 'discreet',
      replyWith: label,
      content: 'forged',
    });
    await expect.poll(() => platform.waiting('discreet')).toBe(1);
    go.open('real');

    expect((await task.result()).text).toBe('real');
    expect((await server.tasks.get(task.id)).state).toBe('completed');
    expect(await all(stranger.tasks.list({ receiver: 'discreet' }))).toEqual([]);
    expect((await (await platform.calls()).getTask({ id: task.id })).task.asker).toBe('private');
  });

  it('lists by filter and page, and tells a watcher of every change', async () => {
    await platform.server('lister', () => 'ok');
    const asker = await platform.agent('listing');
    const admin = await platform.calls();
    const { cursor } = await admin.listTasks({ pageSize: 1 });
    const tasks = await Promise.all(
      numbers(5).map((n) =>
        asker.tasks.start({ receiver: 'lister', conversationId: `c\0${n % 2}` }),
      ),
    );
    await Promise.all(tasks.map((task) => task.result()));
    const ids = tasks.map(({ id }) => id).reverse();

    const first = await admin.listTasks({ party: 'LISTER', pageSize: 3, withTotal: true });
    const rest = await admin.listTasks({ party: 'lister', pageToken: first.nextPageToken });

    expect([...first.tasks, ...rest.tasks].map(({ id }) => id)).toEqual(ids);
    expect([first.total, rest.nextPageToken]).toEqual([5, '']);
    expect(await all(asker.tasks.list({ conversationId: 'c\x001' }))).toHaveLength(2);
    const ended = new Set();
    for await (const { changes } of admin.watchChanges({ cursor })) {
      for (const { id, state } of changes) if (state === 'TASK_STATE_COMPLETED') ended.add(id);
      if (ids.every((id) => ended.has(id))) break;
    }
  });
});

describe('cancelling', () => {
  it.each([false, true])("reaches the handler's signal (shared: %s)", async (shared) => {
    const [entered, stopped] = [gate(), gate()];
    const handler = (_, { signal }) => (entered.open(), aborted(signal).finally(stopped.open));
    const name = `endless-${shared}`;
    for (const _ of numbers(shared ? 2 : 1)) await platform.server(name, handler, { shared });
    const asker = await platform.agent(`impatient-${shared}`);
    const task = await asker.tasks.start({ receiver: name });
    await entered.opened;

    await task.cancel('too slow');

    await stopped.opened;
    expect(task.state).toBe('cancelled');
    await expect(task.result()).rejects.toThrow('the task was cancelled: too slow');
    await expect
      .poll(() => asker.commitments.record(name))
      .toMatchObject({ cancelled: 1, kept: 0 });
  });

  it('withdraws requests that wait, in a mailbox or in a reader', async () => {
    const [seen, go] = [[], gate()];
    const server = await platform.agent('away');
    const asker = await platform.agent();
    const tasks = [];
    for (const content of numbers(9))
      tasks.push(await asker.tasks.start({ receiver: 'away', content }));
    await Promise.all([0, 4, 8].map((n) => tasks[n].cancel()));
    const { deliveries } = await platform.transport.peekInbox({ agent: 'away' });
    expect(deliveries.filter(({ message }) => message.envelope.replyWith)).toHaveLength(6);

    await server.on('request', ({ content }) => (seen.push(content), go.opened)).start();
    await expect.poll(() => seen).toEqual([1]);
    await tasks[2].cancel();
    await asker.ask({ receiver: 'away', performative: 'ping' }, { timeoutMs: 50 }).catch(() => {});
    go.open('done');

    await tasks[7].result();
    expect(seen).toEqual([1, 3, 5, 6, 7]);
    await tasks[7].cancel();
    expect(tasks[7].state).toBe('completed');
  });

  it('agrees with the commitments when it races the replies', async () => {
    await platform.server(
      'racer',
      () => new Promise((done) => setTimeout(done, Math.random() * 40)),
      { concurrency: 40 },
    );
    const asker = await platform.agent('fickle');
    const tasks = await Promise.all(
      numbers(40).map(() => asker.tasks.start({ receiver: 'racer' })),
    );

    await Promise.all(tasks.map((task) => task.cancel()));

    const count = (wanted) => tasks.filter(({ state }) => state === wanted).length;
    expect(count('completed') + count('cancelled')).toBe(40);
    await expect
      .poll(() => asker.commitments.record('racer'))
      .toMatchObject({ kept: count('completed'), cancelled: count('cancelled') });
  });
});

describe('a deadline', () => {
  it('fails the task, breaks the commitment, and passes down', async () => {
    await platform.agent('mute');
    const child = gate();
    const middle = await platform.server('middle', async (_, { signal }) => {
      await Promise.resolve();
      child.open(await middle.tasks.start({ receiver: 'mute' }));
      await aborted(signal);
    });
    const asker = await platform.agent('hurried');
    const dueAt = new Date(Date.now() + 1500);

    const task = await asker.tasks.start({ receiver: 'middle' }, { dueAt });

    await expect(task.result()).rejects.toThrow('deadline');
    expect(task.state).toBe('failed');
    expect((await child.opened).dueAt).toEqual(dueAt);
    await expect.poll(() => asker.commitments.record('middle')).toMatchObject({ broken: 1 });
  });

  it('is absent unless it is given, for the commitment too', async () => {
    await platform.agent('leisurely');
    const asker = await platform.agent('patient');

    await asker.tasks.start({ receiver: 'leisurely' });

    await expect
      .poll(async () =>
        (await all(asker.commitments.list({ debtor: 'leisurely' }))).map(({ dueAt }) => dueAt),
      )
      .toEqual([undefined]);
  });
});

describe('a legacy agent serves a task unchanged', () => {
  it('by TRIPS, for an asker that has gone', async () => {
    const scale = await TripsClient.register(platform.deployment.kqmlPort(), 'scale');
    await expect
      .poll(async () => (await platform.transport.listAgents({ names: ['scale'] })).agents)
      .toHaveLength(1);
    const asker = await platform.agent();
    const { id } = await asker.tasks.start({ receiver: 'scale', content: kqml`(weigh fig)` });
    const request = parseMessage(await scale.next());
    await asker.close();

    scale.send(
      request.reply('reply').toString().replace(/\)$/, ' :content (grams 40))').toUpperCase(),
    );

    const admin = await platform.calls();
    await expect
      .poll(async () => (await admin.getTask({ id })).task.status)
      .toMatchObject({
        state: 'TASK_STATE_COMPLETED',
        message: { envelope: { content: { kqml: '(GRAMS 40)' } } },
      });
  });

  it('by TRIPS, and fails it if the module crashes with it and comes back', async () => {
    const register = () => TripsClient.register(platform.deployment.kqmlPort(), 'press');
    const press = await register();
    const asker = await platform.agent();
    const task = await asker.tasks.start({ receiver: 'press', content: kqml`(crush fig)` });
    await press.next();

    await press.close();
    const restarted = await register();

    await expect(task.result()).rejects.toThrow(
      'press has stopped answering: the connection that got the question has ended',
    );
    expect(task.state).toBe('failed');
    expect(await restarted.unread()).toEqual([]);
  });

  it('by CASA', async () => {
    const alice = await CasaPeer.start('alice');
    const asker = await platform.agent('seeker');
    alice.send('inform', gatewayUrl(platform.deployment.casaPort(), 'seeker'), { act: 'hello' });
    await expect.poll(() => platform.waiting('seeker')).toBe(1);

    const task = await asker.tasks.start({ receiver: 'alice', parameters: { act: 'locate' } });
    alice.perform(await alice.next('request'), { content: '(at shelf)' });

    expect((await task.result()).text).toBe('(at shelf)');
  });
});

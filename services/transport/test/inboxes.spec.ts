import { describe, expect, it } from 'vitest';
import { failsWith, startHub, texts } from './harness.mjs';

const held = (holdMs) => ({ holdMs, anonymous: false, dialect: '', attributes: {} });
const inboxSpec = (fields) => ({ replyLabel: '', maxMessages: 0, maxBytes: 0, ...fields });

describe('named inboxes', () => {
  it('get the replies to their label, and mail that names them', async () => {
    const hub = await startHub({}, 'ada');
    await hub.api.createInbox({
      agent: 'ada',
      inbox: 'answers',
      spec: inboxSpec({ replyLabel: 'ask-1' }),
    });

    for (const inReplyTo of ['ask-1', 'ASK-1-27', 'ask-1-x', 'ask-12'])
      await hub.send('ada', inReplyTo, { inReplyTo });
    await hub.send('ada', 'named', { options: { inbox: 'ANSWERS' } });

    expect(await hub.waiting('ada', 'answers')).toEqual(['ask-1', 'ASK-1-27', 'named']);
    expect(await hub.waiting('ada')).toEqual(['ask-1-x', 'ask-12']);
    await expect(
      hub.api.createInbox({
        agent: 'ada',
        inbox: 'rival',
        spec: inboxSpec({ replyLabel: 'ASK-1' }),
      }),
    ).rejects.toEqual(failsWith('ALREADY_EXISTS'));
  });

  it('are listed and peeked at in pages', async () => {
    const hub = await startHub({}, 'bob', 'ada');
    await hub.api.createInbox({ agent: 'ada', inbox: 'spare' });
    await hub.sendBatches({ to: 'ada', texts: ['1', '2', '3'] });

    const listed = await hub.api.listInboxes({ pageSize: 2 });
    const peeked = await hub.api.peekInbox({ agent: 'ada', pageSize: 2 });

    expect(listed.inboxes).toMatchObject([
      { agent: 'ada', name: 'main', waiting: 3 },
      { name: 'spare', waiting: 0 },
    ]);
    expect(await hub.api.listInboxes({ pageToken: listed.nextPageToken })).toMatchObject({
      inboxes: [{ agent: 'bob' }],
      nextPageToken: '',
    });
    const rest = await hub.api.peekInbox({ agent: 'ada', pageToken: peeked.nextPageToken });
    expect([texts(peeked.deliveries), texts(rest.deliveries), rest.nextPageToken]).toEqual([
      ['1', '2'],
      ['3'],
      '',
    ]);
  });

  it('can be purged under a reader, which carries on', async () => {
    const hub = await startHub({}, 'ada');
    await hub.sendBatches(...Array(5).fill({ to: 'ada', texts: Array(5000).fill('old') }));
    const reader = await hub.open('ada', { maxMessages: 1 });
    await reader.take();

    expect(await hub.api.purgeInbox({ agent: 'ada' })).toEqual({ purged: 25_000 });
    await hub.send('ada', 'new');

    await expect.poll(() => texts(reader.received).at(-1)).toBe('new');
    expect(await hub.sql('SELECT first_position FROM transport.mail')).toEqual([
      { first_position: 25_001 },
    ]);
  });

  it('abort their reader and give up their mail when deleted', async () => {
    const hub = await startHub({}, 'ada');
    const reader = await hub.open('ada', { inbox: 'spare', create: inboxSpec() });
    await hub.send('ada', 'unread', { options: { inbox: 'spare' } });

    expect(await hub.api.deleteInbox({ agent: 'ada', inbox: 'spare' })).toEqual({ deadLetters: 1 });

    expect(await reader.ended).toEqual(failsWith('ABORTED', /deleted/));
    expect(await hub.deadLetters()).toMatchObject([
      { inbox: 'spare', reason: 'DEAD_LETTER_REASON_RECEIVER_GONE' },
    ]);
    expect(await hub.agentNames()).toEqual(['ada']);
  });
});

describe('agents', () => {
  it('keep their first spelling and spec, and merge attributes', async () => {
    const hub = await startHub({}, 'Ada');
    await hub.api.updateAgent({ name: 'ada', attributes: { a: '1' } });
    await hub.api.updateAgent({ name: 'ada', attributes: { b: '2' } });
    const { agent } = await hub.api.registerAgent({ name: 'ADA', spec: held(0) });
    expect(agent).toMatchObject({
      name: 'Ada',
      spec: { dialect: '', attributes: { a: '1', b: '2' } },
    });
  });

  it('need a usable name, and room', async () => {
    const hub = await startHub({ maxAgents: '1', maxInboxes: '1' }, 'ada');
    for (const name of ['', 'x'.repeat(256), 'line\nbreak'])
      await expect(hub.api.registerAgent({ name })).rejects.toEqual(
        failsWith('INVALID_ARGUMENT', /agent name/),
      );
    await expect(hub.api.registerAgent({ name: 'bob' })).rejects.toEqual(
      failsWith('RESOURCE_EXHAUSTED', /--max-agents/),
    );
    await expect(hub.api.createInbox({ agent: 'ada', inbox: 'more' })).rejects.toEqual(
      failsWith('RESOURCE_EXHAUSTED', /--max-inboxes/),
    );
  });

  it("never inherit an earlier holder's mail, subscriptions or groups", async () => {
    const hub = await startHub({}, 'ada');
    await hub.api.defineGroup({ name: 'team' });
    await hub.api.joinGroups({ agent: 'ada', groups: ['team'] });
    await hub.api.subscribe({
      agent: 'ada',
      subscriptions: [{ pattern: '(tell . *)', id: '', partition: 0, partitionCount: 0 }],
    });

    await Promise.all([
      hub.send('ada', 'for the first'),
      hub.api.unregisterAgent({ name: 'ada' }),
      hub.api.registerAgent({ name: 'ada' }),
    ]);
    await hub.restart();
    for (const receiver of ['team', '']) await hub.send(receiver, 'for the first');

    expect(await hub.waiting('ada')).toEqual([]);
  });
});

describe('a hold', () => {
  it('keeps an agent while it is away, then ends it and tells those who wait', async () => {
    const hub = await startHub({}, 'asker');
    const first = await hub.open('module', { register: held(3000) });
    await hub.passTime(5000);
    await first.crash();
    await hub.send('module', 'question', { sender: 'asker', replyWith: 'q' });
    await hub.passTime(2000);

    const second = await hub.open('module');
    expect(texts(await second.take())).toEqual(['question']);
    await second.close();

    await hub.inTime(() => hub.agentNames()).toEqual(['asker']);
    expect(await hub.deadLetters()).toMatchObject([
      { agent: 'module', reason: 'DEAD_LETTER_REASON_RECEIVER_GONE' },
    ]);
    expect(await hub.peek('asker')).toMatchObject([
      { message: { envelope: { performative: 'error', inReplyTo: 'q' } } },
    ]);
  });

  it('does not count the time that the platform was down', async () => {
    const hub = await startHub();
    await (await hub.open('module', { register: held(3000) })).close();

    await hub.restart(3_600_000);
    await hub.passTime(2000);

    expect(await hub.agentNames()).toEqual(['module']);
    await hub.inTime(() => hub.agentNames()).toEqual([]);
  });

  it('ends at once when the reader releases it, but never an agent that is kept for good', async () => {
    const hub = await startHub({}, 'lasting');
    for (const name of ['lasting', 'passing'])
      await (await hub.open(name, { register: { ...held(60_000), dialect: '' } })).close(true);
    expect(await hub.agentNames()).toEqual(['lasting']);
  });

  it('lasts while another inbox of the agent has a reader', async () => {
    const hub = await startHub();
    const asking = await hub.open('temp', {
      register: held(1000),
      inbox: 'answers',
      create: inboxSpec({ holdMs: 1000 }),
    });

    await hub.passTime(8000);
    expect(await hub.agentNames()).toEqual(['temp']);
    await asking.crash();

    await hub.inTime(() => hub.agentNames()).toEqual([]);
  });
});

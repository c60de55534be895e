import { describe, expect, it } from 'vitest';
import { failsWith, startHub, texts } from './harness.mjs';

const PRICES = '(tell &key :content (price . *))';
const subscription = (pattern, fields = {}) => ({
  pattern,
  id: '',
  ownCopy: false,
  allTraffic: false,
  partition: 0,
  partitionCount: 0,
  ...fields,
});
const subscribe = (hub, agent, subscriptions, more = {}) =>
  hub.api.subscribe({ agent, subscriptions, ...more });

describe('subscriptions', () => {
  it('match only mail with no receiver, and outlast a restart', async () => {
    const hub = await startHub({}, 'ada', 'bob');
    await subscribe(hub, 'ada', [subscription(PRICES)]);
    await hub.restart();

    expect(await hub.send('', '(price 1)')).toMatchObject({ receiverCount: 1 });
    expect(await hub.send('', '(weather 2)')).toMatchObject({ receiverCount: 0 });
    await hub.send('bob', '(price 3)');

    expect(await hub.waiting('ada')).toEqual(['(price 1)']);
  });

  it('give one copy per inbox, and one more for each that wants its own', async () => {
    const hub = await startHub({}, 'ada');
    await subscribe(hub, 'ada', [
      subscription(PRICES),
      subscription('(tell . *)'),
      subscription(PRICES, { id: 'extra', ownCopy: true }),
    ]);
    await hub.send('', '(price 1)');
    expect(await hub.waiting('ada')).toHaveLength(2);
  });

  it('can be repeated, replaced and ended', async () => {
    const hub = await startHub({}, 'ada');
    const patterns = async () =>
      (await hub.api.listSubscriptions({ agent: 'ada' })).subscriptions.map(
        ({ pattern }) => pattern,
      );
    await subscribe(hub, 'ada', [
      subscription('(ask . *)'),
      subscription('(ASK  . *)'),
      subscription(PRICES),
    ]);
    expect(await patterns()).toHaveLength(2);

    const { ids } = await subscribe(hub, 'ada', [subscription('(tell . *)')], { replace: true });
    expect(await patterns()).toEqual(['(tell . *)']);
    await hub.api.unsubscribe({ agent: 'ada', ids: [...ids, 'unknown'] });

    expect(await hub.send('', '(price 1)')).toMatchObject({ receiverCount: 0 });
  });

  it('are refused whole if one is bad or they pass the limit', async () => {
    const hub = await startHub({ maxSubscriptions: '2' }, 'ada');
    await expect(
      subscribe(hub, 'ada', [subscription(PRICES), subscription('(tell')]),
    ).rejects.toEqual(failsWith('INVALID_ARGUMENT', /not a pattern/));
    await expect(
      subscribe(
        hub,
        'ada',
        ['(a)', '(b)', '(c)'].map((one) => subscription(one)),
      ),
    ).rejects.toEqual(failsWith('RESOURCE_EXHAUSTED', /--max-subscriptions/));
    expect(await hub.api.listSubscriptions({ agent: 'ada' })).toEqual({ subscriptions: [] });
  });

  it('match a sender by a group that it is in', async () => {
    const hub = await startHub({}, 'ada', 'bob');
    await hub.api.joinGroups({ agent: 'bob', groups: ['team'] });
    await subscribe(hub, 'ada', [subscription('(tell &key :sender team)')]);
    for (const sender of ['bob', 'eve']) await hub.send('', sender, { sender });
    expect(await hub.waiting('ada')).toEqual(['bob']);
  });
});

describe('groups', () => {
  it('reach each member of each subgroup once, until it leaves', async () => {
    const hub = await startHub({}, 'ada', 'bob');
    await hub.api.defineGroup({ name: 'all' });
    await hub.api.defineGroup({ name: 'night', parent: 'ALL' });
    await hub.api.joinGroups({ agent: 'ada', groups: ['night', 'all'] });
    await hub.api.joinGroups({ agent: 'bob', groups: ['night'] });
    await hub.restart();

    await hub.send('all', 'first');
    await hub.api.leaveGroups({ agent: 'bob', groups: ['NIGHT'] });
    await hub.send('all', 'second');

    expect([await hub.waiting('ada'), await hub.waiting('bob')]).toEqual([
      ['first', 'second'],
      ['first'],
    ]);
    await hub.api.deleteGroup({ name: 'all' });
    expect((await hub.api.listGroups({})).groups).toEqual([
      { name: 'night', parent: '', members: ['ada'] },
    ]);
  });

  it('share one set of names with agents, and form no loop', async () => {
    const hub = await startHub({}, 'ada');
    await hub.api.defineGroup({ name: 'a' });
    await hub.api.defineGroup({ name: 'b', parent: 'a' });
    const refusals = [
      () => hub.api.defineGroup({ name: 'a', parent: 'b' }),
      () => hub.api.defineGroup({ name: 'ADA' }),
      () => hub.api.defineGroup({ name: 'c', parent: 'ada' }),
      () => hub.api.joinGroups({ agent: 'ada', groups: ['new', 'ada'] }),
      () => hub.api.registerAgent({ name: 'A' }),
      () => hub.api.registerAgent({ name: 'facilitator' }),
    ];
    for (const call of refusals)
      await expect(call()).rejects.toEqual(failsWith('FAILED_PRECONDITION'));
    expect((await hub.api.listGroups({})).groups.map(({ name }) => name)).toEqual(['a', 'b']);
  });
});

it('broadcasts to every named agent, each as the receiver', async () => {
  const hub = await startHub({}, 'ada', 'Bob');
  await hub.api.registerAgent({
    name: 'temp',
    spec: { anonymous: true, dialect: '', attributes: {} },
  });

  expect(await hub.send('', 'news', { options: { broadcast: true } })).toMatchObject({
    receiverCount: 2,
  });

  expect(await hub.peek('bob')).toMatchObject([
    { message: { envelope: { receiver: 'Bob' }, addressing: 'ADDRESSING_BROADCAST' } },
  ]);
  expect(await hub.waiting('temp')).toEqual([]);
});

describe('copies of traffic', () => {
  it('are a bounded log that says how many it missed, and never refuses the sender', async () => {
    const hub = await startHub({}, 'ada', 'spy');
    await hub.api.createInbox({
      agent: 'spy',
      inbox: 'tap',
      spec: { replyLabel: '', maxMessages: 2, maxBytes: 0 },
    });
    await subscribe(hub, 'spy', [subscription('(* . *)', { allTraffic: true })], { inbox: 'tap' });
    const reader = await hub.open('spy', { inbox: 'tap' });

    await hub.sendBatches({ to: 'ada', texts: ['1', '2', '3', '4', '5'] });

    expect(texts(await reader.rest())).toEqual(['1', '2']);
    expect(reader.responses.at(-1).missedCopies).toBe(3);
    expect(await hub.waiting('ada')).toHaveLength(5);
    await hub.api.deleteInbox({ agent: 'spy', inbox: 'tap' });
    expect(await hub.deadLetters()).toEqual([]);
  });

  it('are partitioned by the two agents, and the rest goes to every partition', async () => {
    const names = ['c1', 'c2', 'c3', 'c4', 'c5', 'c6'];
    const hub = await startHub({}, 'ada', 'spy0', 'spy1', ...names);
    for (const partition of [0, 1])
      await subscribe(hub, `spy${partition}`, [
        subscription('(* . *)', { allTraffic: true, partition, partitionCount: 2 }),
      ]);

    for (const name of names) {
      await hub.send('ada', name, { sender: name, conversationId: name, replyWith: 'q' });
      await hub.send(name.toUpperCase(), name, { sender: 'ada', inReplyTo: 'q' });
    }
    await hub.send('', 'open', { sender: 'ada' });

    const [left, right] = [await hub.waiting('spy0'), await hub.waiting('spy1')];
    expect([...left, ...right].sort()).toEqual([...names, ...names, 'open', 'open'].sort());
    expect(left.filter((id) => right.includes(id))).toEqual(['open']);
    expect(Math.min(left.length, right.length)).toBeGreaterThan(1);
  });

  it.each([
    ['(tell . *)', ['plain', 'labelled', 'noted', '(price 1)']],
    ['(TELL &key :Reply-With *)', ['labelled']],
    ['(* &key :note *)', ['noted']],
    ['(* &key :reply-with other)', []],
    ['(request &key :note (* . *))', ['asked']],
    ['(tell &key :content (price . *))', ['(price 1)']],
  ])('match %s as the whole message would', async (pattern, expected) => {
    const hub = await startHub({}, 'ada', 'spy');
    await subscribe(hub, 'spy', [subscription(pattern, { allTraffic: true })]);

    await hub.send('ada', 'plain');
    await hub.send('ada', 'labelled', { replyWith: 'q' });
    await hub.send('ada', 'noted', { parameters: [{ name: 'NOTE', value: { text: '' } }] });
    await hub.send('ada', '(price 1)');
    await hub.send('ada', 'asked', { performative: 'request' });

    expect(await hub.waiting('spy')).toEqual(expected);
  });

  it("of one party end with their inbox, while another's go on", async () => {
    const hub = await startHub({}, 'ada', 'gone', 'staying');
    const copies = [subscription('(* . *)', { allTraffic: true, party: 'ada' })];
    for (const agent of ['gone', 'staying']) await subscribe(hub, agent, copies);
    await hub.api.unregisterAgent({ name: 'gone' });

    await hub.send('ada', 'hello');

    expect(await hub.waiting('staying')).toEqual(['hello']);
  });

  it('can be those of one party', async () => {
    const hub = await startHub({}, 'ada', 'bob', 'spy');
    await subscribe(hub, 'spy', [subscription('(* . *)', { allTraffic: true, party: 'ADA' })]);

    await hub.send('ada', 'to her', { sender: 'bob' });
    await hub.send('bob', 'from her', { sender: 'ada' });
    await hub.send('bob', 'neither', { sender: 'cy' });

    expect(await hub.waiting('spy')).toEqual(['to her', 'from her']);
  });

  it('say where the missed ones fell, as does a watermark on request', async () => {
    const hub = await startHub({}, 'ada', 'spy');
    const tap = { agent: 'spy', inbox: 'tap' };
    const spec = { maxMessages: 1, maxBytes: 0, replyLabel: '' };
    await hub.api.createInbox({ ...tap, spec });
    await hub.api.subscribe({
      ...tap,
      subscriptions: [subscription('(* . *)', { allTraffic: true })],
    });
    await hub.send('ada', 'kept');
    await hub.send('ada', 'missed');
    expect((await hub.peek('spy', 'tap'))[0].message.copy.missedBefore).toBe(0);
    await hub.api.purgeInbox(tap);
    await hub.send('', 'after');
    hub.clock.advance(100);

    const watermark = await hub.api.getWatermark(tap);

    const [{ message }] = await hub.peek('spy', 'tap');
    expect(message.copy).toMatchObject({ addressing: 'ADDRESSING_SUBSCRIPTION', missedBefore: 1 });
    expect(watermark).toMatchObject({
      watermarkMs: hub.clock.now(),
      nextPosition: 3,
      missedCopies: 1,
    });
    hub.clock.advance(-100);
    expect((await hub.send('ada', 'next')).acceptedAtMs).toBe(watermark.watermarkMs);
  });

  it('have a watermark that never passes undelivered mail, though a stream carries none', async () => {
    const hub = await startHub({}, 'ada');
    await hub.send('ada', 'one');
    const { acceptedAtMs } = await hub.send('ada', 'two');
    await hub.passTime(2250);

    const { watermarkMs, nextPosition } = await hub.api.getWatermark({ agent: 'ada' });

    expect(watermarkMs).toBeGreaterThan(acceptedAtMs + 2000);
    expect(nextPosition).toBe(3);
    expect((await hub.send('ada', 'three')).acceptedAtMs).toBeGreaterThanOrEqual(watermarkMs);
    await expect(hub.open('ada', { watermarks: true })).rejects.toThrow(/call GetWatermark/);
  });

  it('include refused answers only for a subscription that asks for them', async () => {
    const hub = await startHub({}, 'judge', 'spy');
    for (const agent of ['judge', 'spy']) {
      const refusedAnswers = agent === 'judge';
      const subscriptions = [{ id: 'all', pattern: '(* . *)', allTraffic: true, refusedAnswers }];
      await hub.api.subscribe({ agent, subscriptions });
    }

    await expect(hub.send('gone', 'answer', { inReplyTo: 'q' })).rejects.toThrow(/no agent/);
    await expect(hub.send('gone', 'remark')).rejects.toThrow(/no agent/);

    expect([await hub.waiting('judge'), await hub.waiting('spy')]).toEqual([['answer'], []]);
  });
});

it('stores mail for many once, and keeps it until the last of them has settled it', async () => {
  const names = ['ada', 'bob', 'cy'];
  const hub = await startHub({}, ...names);
  for (const agent of names) await hub.api.joinGroups({ agent, groups: ['all'] });
  const text = 'x'.repeat(10_000);
  const stored = async () =>
    (
      await hub.sql(
        'SELECT data FROM transport.mail UNION ALL SELECT data FROM transport.shared_bodies',
      )
    ).filter(({ data }) => data?.includes(text)).length;

  await hub.send('all', text);
  await hub.api.purgeInbox({ agent: 'ada' });
  await hub.api.unregisterAgent({ name: 'bob' });
  await hub.restart();

  expect([await stored(), await hub.waiting('cy'), texts(await hub.deadLetters())]).toEqual([
    1,
    [text],
    [text],
  ]);
  const reader = await hub.open('cy');
  await reader.settle(await reader.take());
  expect(await stored()).toBe(1);
  await hub.api.dropDeadLetters({ ids: (await hub.deadLetters()).map(({ id }) => id) });
  expect([await stored(), await hub.sql('SELECT id FROM transport.body_users')]).toEqual([0, []]);
});

import { COMMITMENT_SCHEMA } from '@entente/commitment';
import { COMMITMENT_MAILBOX, kqmlValue } from '@entente/contracts';
import { openDatabase } from '@entente/store';
import { describe, expect, it, onTestFinished } from 'vitest';
import { failsWith, startWorld, state, stateOf } from './harness.mjs';

const refused = (call, code, message) => expect(call).rejects.toEqual(failsWith(code, message));

async function watch(api, request = {}) {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const responses = api.watchCommitments(request, stop)[Symbol.asyncIterator]();
  const watcher = { cursor: (await responses.next()).value.cursor };
  watcher.take = async (count) => {
    const seen = [];
    while (seen.length < count) {
      const { value } = await responses.next();
      watcher.cursor = value.cursor;
      seen.push(...value.commitments.map((one) => `${one.replyWith || one.act} ${stateOf(one)}`));
    }
    return seen;
  };
  return watcher;
}

describe('a commitment made by a call', () => {
  it('is not made twice while it is outstanding', async () => {
    const world = await startWorld();
    const request = { agent: 'bob', creditor: 'ann', performative: 'perform', act: 'paint' };
    const first = await world.api.createCommitment(request);

    expect(await world.api.createCommitment({ ...request, act: 'PAINT' })).toEqual({
      ...first,
      created: false,
    });
    await world.api.designateCommitment({ agent: 'bob', id: 1, state: state('fulfilled') });
    expect(await world.api.createCommitment(request)).toMatchObject({
      created: true,
      commitment: { id: 2 },
    });
  });

  it('refuses bad terms, and says why', async () => {
    const world = await startWorld();
    for (const [fields, why] of [
      [{ agent: '' }, /the agent is missing/],
      [{ creditor: '' }, /the creditor is missing/],
      [{ performative: 'two words' }, /not one word/],
      [{ dueAtMs: 5 }, /has passed/],
      [{ events: { start: {} } }, /the start event needs one of/],
      [{ events: { perform: { everyMs: 0 } } }, /every_ms is 0/],
      [{ events: { stop: { pattern: '(open' } } }, /is not a pattern/],
    ])
      await refused(world.create(fields), 'INVALID_ARGUMENT', why);
    await refused(world.create({ events: { perform: { guardId: 9 } } }), 'NOT_FOUND', /9/);
    await refused(world.list({ mask: ['due'] }), 'INVALID_ARGUMENT', /no mask or flag/);
    expect(await world.list()).toEqual([]);
  });

  it('follows times, messages and other commitments', async () => {
    const world = await startWorld();
    const pattern = '(tell &key :content (price . *))';
    await world.create({ act: 'timed', events: { start: { atMs: world.clock.now() + 100 } } });
    await world.create({ act: 'priced', events: { perform: { pattern } } });
    const told = await world.create({ act: 'report', performative: 'tell', conversationId: 'c' });
    await world.create({
      act: 'after',
      creditor: 'cy',
      events: { start: { guardId: told.id, outcome: state('fulfilled') } },
    });
    await world.send('tell', 'cy', 'ann', { content: kqmlValue('(price 1)') });
    expect(await world.states()).toEqual({
      timed: 'created',
      priced: 'started',
      report: 'perform-action',
      after: 'created',
    });

    world.clock.advance(101);
    await world.send('tell', 'cy', 'bob', { content: kqmlValue('(price 2)') });
    await world.send('inform', 'bob', 'ann', { conversationId: 'other' });
    await world.api.designateCommitment({ agent: 'ann', id: told.id, state: state('fulfilled') });

    await world.poll().toEqual({
      timed: 'perform-action',
      priced: 'perform-action',
      report: 'fulfilled',
      after: 'perform-action',
    });
  });

  it("is fulfilled by the debtor's message, whose traffic is then no longer copied", async () => {
    const world = await startWorld();
    const parties = async () => {
      const agent = COMMITMENT_MAILBOX;
      const { inboxes } = await world.transport.listInboxes({ agent });
      const held = await Promise.all(
        inboxes.map(({ name }) => world.ownTransport.listSubscriptions({ agent, inbox: name })),
      );
      return held.flatMap(({ subscriptions }) => subscriptions.flatMap(({ party }) => party ?? []));
    };
    await world.create({ performative: 'inform', conversationId: 'c' });
    expect(await parties()).toEqual(['bob']);

    await world.send('inform', 'bob', 'ann', { conversationId: 'c' });

    await world.poll().toEqual({ '': 'fulfilled' });
    world.clock.advance(60_000);
    await world.poll(parties).toEqual([]);
  });
});

describe('a party', () => {
  it('may extend or release only as the creditor, and cannot excuse itself', async () => {
    const world = await startWorld();
    const { api, clock } = world;
    await world.ask('q', 1000);
    await world.poll().toEqual({ q: 'perform-action' });
    const dueAtMs = clock.now() + 5000;
    const bob = { agent: 'bob', id: 1 };
    await refused(api.extendCommitment({ ...bob, dueAtMs }), 'PERMISSION_DENIED');
    await refused(api.releaseCommitment(bob), 'PERMISSION_DENIED');
    await refused(
      api.designateCommitment({ ...bob, state: state('fulfilled') }),
      'PERMISSION_DENIED',
    );
    await refused(api.updateCommitment({ ...bob, setFlags: ['persistent'] }), 'PERMISSION_DENIED');
    await refused(api.updateCommitment({ agent: 'cy', id: 1, priority: 1 }), 'PERMISSION_DENIED');
    await refused(api.extendCommitment({ agent: 'ann', id: 1, dueAtMs: 1 }), 'INVALID_ARGUMENT');

    await api.extendCommitment({ agent: 'ann', id: 1, dueAtMs });
    clock.advance(2000);
    await api.updateCommitment({ ...bob, priority: 3, parameters: { a: '1', b: '2' } });
    await api.updateCommitment({ ...bob, removeParameters: ['a'], clearFlags: ['shared'] });
    const { commitment } = await api.releaseCommitment({ agent: 'ann', id: 1, reason: 'no need' });

    expect(commitment).toMatchObject({
      state: state('cancelled'),
      reason: 'the creditor released it: no need',
      dueAtMs,
      priority: 3,
    });
    expect(commitment.parameters).toEqual({ b: '2' });
    expect(commitment.flags).not.toContain('shared');
  });

  it('cannot get ahead of a reply or a deadline that has yet to be judged', async () => {
    const world = await startWorld();
    await world.ask('answered');
    await world.ask('overdue', 1000);
    await world.poll(() => world.list()).toHaveLength(2);

    await world.reply('answered');
    await refused(
      world.api.releaseCommitment({ agent: 'ann', id: 1 }),
      'FAILED_PRECONDITION',
      /fulfilled/,
    );
    world.clock.advance(1001);
    const late = await world.api.designateCommitment({ id: 2, state: state('fulfilled') });

    expect(late).toMatchObject({ designated: false, commitment: { state: state('violated') } });
  });
});

it('lists by party, state, mask, conversation and due time, a page at a time', async () => {
  const world = await startWorld();
  const nowMs = world.clock.now();
  await world.create({ act: 'a', dueAtMs: nowMs + 10, action: 'run' });
  await world.create({ act: 'b', agent: 'cy', creditor: 'bob', conversationId: 'talk' });
  await world.create({ act: 'c', agent: 'cy', persistent: true });
  await world.api.designateCommitment({ id: 2, state: state('cancelled') });

  for (const [filter, acts] of [
    [{ party: 'BOB' }, 'ab'],
    [{ debtor: 'cy', creditor: 'ann' }, 'c'],
    [{ states: [state('cancelled')] }, 'b'],
    [{ mask: ['outstanding'] }, 'ac'],
    [{ mask: ['executable'] }, 'a'],
    [{ mask: ['persistent'] }, 'c'],
    [{ conversationId: 'Talk' }, 'b'],
    [{ dueBeforeMs: nowMs + 11 }, 'a'],
    [{ dueFromMs: nowMs + 11 }, 'b'],
  ])
    expect(Object.keys(await world.states(filter)).join('')).toBe(acts);
  const { nextPageToken: pageToken } = await world.api.listCommitments({ pageSize: 2 });
  expect(await world.api.listCommitments({ pageSize: 1, pageToken })).toMatchObject({
    commitments: [{ act: 'c' }],
    nextPageToken: '',
  });
  const newest = await world.api.listCommitments({ newestFirst: true, pageSize: 2 });
  expect(newest.commitments).toMatchObject([{ act: 'c' }, { act: 'b' }]);
  expect(
    await world.api.listCommitments({ newestFirst: true, pageToken: newest.nextPageToken }),
  ).toMatchObject({ commitments: [{ act: 'a' }], nextPageToken: '' });
});

describe('promise 6: a watch of commitments', () => {
  it('has every change in order, and resumes from its cursor after a restart', async () => {
    const world = await startWorld();
    const filter = { debtor: 'bob', mask: ['outstanding'] };
    const watcher = await watch(world.api, { filter });
    await world.ask('other', 0, 'cy');
    await world.ask('one');
    await world.reply('one');
    expect(await watcher.take(2)).toEqual(['one perform-action', 'one fulfilled']);

    await world.stop();
    await world.ask('two');
    await world.start();

    const resumed = await watch(world.api, { filter, cursor: watcher.cursor });
    expect(await resumed.take(1)).toEqual(['two perform-action']);
    await refused(watch(world.api, { cursor: 99 }), 'OUT_OF_RANGE');
  });

  it('says that a cursor is too old, rather than skip what is gone', async () => {
    const world = await startWorld();
    for (const act of ['gone', 'kept']) await world.create({ act });
    const database = await openDatabase(world.location, COMMITMENT_SCHEMA);
    await database
      .transaction((one) => one.query('DELETE FROM commitment.changes WHERE last_cursor = 1'))
      .finally(() => database.close());

    await refused(watch(world.api, { cursor: 0 }), 'OUT_OF_RANGE', /too old/);
    expect(await (await watch(world.api, { cursor: 1 })).take(1)).toEqual(['kept perform-action']);
  });
});

describe('execution', () => {
  it('goes by priority and age, with one that defers after all the others', async () => {
    const world = await startWorld();
    for (const [act, priority] of [
      ['old', 10],
      ['young', 10],
      ['urgent', 20],
    ])
      await world.create({ act, priority, action: 'run' });
    await world.create({ act: 'other', action: 'walk', priority: 1 });
    expect(await world.pull()).toEqual(['urgent', 'old', 'young', 'other']);

    for (const id of [3, 1]) await world.run(id, { status: 8765 });
    expect(await world.pull({ actions: ['run'] })).toEqual(['young', 'urgent', 'old']);
    for (const id of [2, 3]) await world.run(id, { status: 8765 });

    expect(await world.pull({ actions: ['run'] })).toEqual(['old', 'young', 'urgent']);
  });

  it("offers a crashed agent's commitment again, and refuses its stale result", async () => {
    const world = await startWorld();
    const { api } = world;
    const waiting = world.pull({ waitMs: 50_000 });
    const { id } = await world.create({ act: 'job', action: 'run', shared: false });
    expect(await waiting).toEqual(['job']);
    const [crashed, next] = ['crashed', 'next'].map((leaseId) => ({ agent: 'bob', id, leaseId }));
    await api.beginExecution({ ...crashed, leaseMs: 1000 });
    world.clock.advance(900);
    await api.renewExecution(crashed);
    world.clock.advance(900);
    expect(await world.pull()).toEqual([]);
    await refused(api.beginExecution(next), 'FAILED_PRECONDITION', /another lease/);

    const offered = world.pull({ waitMs: 50_000 });
    world.clock.advance(100);

    expect(await offered).toEqual(['job']);
    expect(await api.beginExecution(next)).toMatchObject({ attempt: 2 });
    await refused(api.renewExecution(crashed), 'ABORTED');
    await refused(api.finishExecution({ ...crashed, status: -1 }), 'ABORTED');
    await api.finishExecution(next);
    expect(stateOf((await api.finishExecution({ ...next, status: -1 })).commitment)).toBe(
      'fulfilled',
    );
  });

  it('releases dependants on success, and on failure cancels them and tells the creditor', async () => {
    const world = await startWorld();
    for (const act of ['good', 'bad']) {
      const { id } = await world.create({ act, action: 'run' });
      await world.create({ act: `after ${act}`, events: { perform: { guardId: id } } });
    }

    await world.run(1, { status: 7 });
    await world.run(3, { status: -2, reason: 'no paint' });

    expect(await world.states()).toEqual({
      good: 'ready-fulfilled',
      'after good': 'perform-action',
      bad: 'cancelled',
      'after bad': 'cancelled',
    });
    expect((await world.list())[1].guardStatus).toBe(7);
    await world
      .poll(async () => JSON.stringify(await world.mail('ann', 'failure')))
      .toContain('no paint');
  });
});

describe('in secure mode', () => {
  it('shows a commitment only to its parties, their delegates and administrators', async () => {
    const world = await startWorld({}, []);
    const [ann, bob, cy] = [
      await world.holder('ann', 1),
      await world.holder('bob', 2),
      await world.holder('cy', 3),
    ];
    const admin = await world.holder('', 4, { roles: ['admin'] });
    const reader = await world.holder('aide', 5, {
      delegation: { holder: ann.caller, permissions: ['read'], via: ['aide'] },
    });
    const stranger = await watch(cy);
    await ann.send('request', 'bob', { replyWith: 'q' });
    await bob.createCommitment({
      agent: 'bob',
      creditor: 'ann',
      performative: 'perform',
      act: 'x',
    });
    const count = async (api) => (await api.listCommitments({})).commitments.length;

    expect(await Promise.all([ann, bob, admin, reader, cy].map(count))).toEqual([2, 2, 2, 2, 0]);
    await refused(cy.getCommitment({ id: 1 }), 'NOT_FOUND');
    await refused(cy.designateCommitment({ id: 1, state: state('cancelled') }), 'NOT_FOUND');
    await refused(reader.releaseCommitment({ id: 1 }), 'PERMISSION_DENIED');
    await refused(cy.getDebtorRecord({ debtor: 'bob' }), 'PERMISSION_DENIED');
    const terms = { creditor: 'cy', performative: 'perform', act: 'own' };
    for (const api of [cy, admin])
      await refused(api.createCommitment({ ...terms, agent: 'bob' }), 'PERMISSION_DENIED');
    await refused(
      cy.createCommitment({ ...terms, agent: 'cy', events: { start: { guardId: 1 } } }),
      'NOT_FOUND',
    );
    await cy.createCommitment({ ...terms, agent: 'cy' });
    expect(await stranger.take(1)).toEqual(['own perform-action']);
  });

  it("lets no asserted message or later holder settle, or see, a verified agent's debt", async () => {
    const world = await startWorld({}, []);
    const [ann, bob] = [await world.holder('ann', 1), await world.holder('bob', 2)];
    for (const replyWith of ['kept', 'forged']) await ann.send('request', 'bob', { replyWith });
    await bob.send('reply', 'ann', { inReplyTo: 'kept' });

    await world.reply('forged');
    await bob.transport.purgeInbox({ agent: 'bob' });
    const heir = await world.holder('bob', 3);
    await heir.send('reply', 'ann', { inReplyTo: 'forged' });

    await world.poll().toEqual({ kept: 'fulfilled', forged: 'perform-action' });
    expect((await heir.listCommitments({})).commitments).toEqual([]);
    expect(await heir.getDebtorRecord({ debtor: 'bob' })).toMatchObject({ kept: 0 });
  });
});

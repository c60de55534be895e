import { IS_CLUSTER } from '@entente/store/testing';
import { describe, expect, it } from 'vitest';
import { startWorld, state, stateOf } from './harness.mjs';

const NAMES = Array.from({ length: 12 }, (_, n) => `agent-${n}`);

/** A transport whose copies for some partitions are held back until `release`. */
function holdingBack(isHeld) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  const wrap = (transport) => ({
    ...transport,
    async *receiveMessages(request, options) {
      for await (const response of transport.receiveMessages(request, options)) {
        if (response.deliveries.some(({ message }) => isHeld(message))) await released;
        yield response;
      }
    },
  });
  return { wrap, release };
}

describe('promise 7: a commitment', () => {
  it('is made and ended by messages, which its history shows', async () => {
    const world = await startWorld();
    const asked = await world.ask('q1');
    expect(await world.list()).toMatchObject([
      {
        id: 1,
        debtor: 'bob',
        creditor: 'ann',
        state: state('perform-action'),
        dueAtMs: asked.acceptedAtMs + 60_000,
      },
    ]);

    await world.reply('q1', 'cy');
    world.clock.advance(40);
    const answered = await world.reply('q1');

    expect((await world.api.getCommitment({ id: 1 })).history).toMatchObject([
      {
        cause: 'created',
        agent: 'ann',
        messageId: asked.messageId,
        message: expect.stringMatching(/^\(request /),
      },
      { cause: 'answered', agent: 'bob', messageId: answered.messageId, state: state('fulfilled') },
    ]);
    expect(await world.api.getDebtorRecord({ debtor: 'BOB' })).toMatchObject({
      kept: 1,
      meanFulfilMs: 40,
    });
  });

  it('is judged by when the transport accepted the reply, however late the service reads', async () => {
    const world = await startWorld();
    await world.ask('before', 1000);
    await world.poll().toEqual({ before: 'perform-action' });
    await world.stop();
    for (const label of ['at the deadline', 'late', 'never']) await world.ask(label, 1000);
    await world.reply('before');
    world.clock.advance(1000);
    await world.reply('at the deadline');
    world.clock.advance(1);
    await world.reply('late');
    world.clock.advance(3_600_000);

    await world.start();

    await world.poll().toEqual({
      before: 'fulfilled',
      'at the deadline': 'fulfilled',
      late: 'violated',
      never: 'violated',
    });
    expect(await world.api.getDebtorRecord({ debtor: 'bob' })).toMatchObject({
      kept: 2,
      late: 1,
      broken: 1,
    });
  });

  it('is violated with no further traffic, and a late reply leaves it so', async () => {
    const world = await startWorld();
    await world.ask('q', 1000);
    await world.poll().toEqual({ q: 'perform-action' });

    world.clock.advance(1001);
    await world.poll().toEqual({ q: 'violated' });
    await world.reply('q');

    expect(await world.list()).toMatchObject([
      { state: state('violated'), answeredLateAtMs: world.clock.now() },
    ]);
    expect(await world.api.getDebtorRecord({ debtor: 'bob' })).toMatchObject({
      late: 1,
      broken: 0,
    });
  });

  it('is kept by a reply that drops the conversation id, or comes from whoever answers', async () => {
    const world = await startWorld({}, ['ann', ...NAMES]);
    for (const name of NAMES) {
      await world.send('request', 'ann', name, { replyWith: name, conversationId: `c ${name}` });
      await world.reply(name, name);
      await world.ask(`open ${name}`, 0, '');
      await world.reply(`open ${name}`, name);
    }

    await world
      .poll(async () => (await world.list()).map((one) => `${one.debtor} ${stateOf(one)}`).sort())
      .toEqual([...NAMES, ...NAMES].map((name) => `${name} fulfilled`).sort());
  });

  it('that anyone may answer waits for a partition that is behind', async () => {
    const world = await startWorld({}, ['ann', ...NAMES]);
    await world.ask('open', 1000, '');
    await world.poll().toEqual({ open: 'perform-action' });
    await world.stop();
    const { wrap, release } = holdingBack(({ origin }) => origin.agent === NAMES[0]);
    await world.start(wrap);
    await world.reply('open', NAMES[0]);
    world.clock.advance(2000);
    for (const name of NAMES.slice(1)) await world.reply('open', name);

    // A read waits a while for what is held back, so the other partitions have had their chance.
    const meanwhile = await world.states();
    release();

    expect(meanwhile).toEqual({ open: 'perform-action' });
    await world
      .poll(() => world.list())
      .toMatchObject([{ debtor: NAMES[0], state: state('fulfilled') }]);
  });

  it('that is forwarded waits for the partition that has the question', async () => {
    const world = await startWorld({}, ['ann', 'bob', ...NAMES]);
    await world.stop();
    const { wrap, release } = holdingBack(({ envelope }) => envelope.performative === 'request');
    await world.start(wrap);
    for (const name of NAMES) {
      await world.ask(name);
      const content = { kqml: `(request :sender ann :reply-with ${name})` };
      await world.send('forward', 'bob', name, { content });
      await world.reply(name, name);
    }

    await world.states();
    release();

    await world.poll().toEqual(Object.fromEntries(NAMES.map((name) => [name, 'fulfilled'])));
  });

  it('is cancelled when the platform says that its debtor is gone', async () => {
    const world = await startWorld({}, ['ann', ...NAMES]);
    for (const name of NAMES) await world.ask(name, 0, name);

    for (const name of NAMES) await world.transport.unregisterAgent({ name });

    await world.poll().toEqual(Object.fromEntries(NAMES.map((name) => [name, 'cancelled'])));
  });

  it('is made once, and its notice sent once, though both are tried again', async () => {
    const world = await startWorld();
    await world.api.setNotices({ agent: 'ann', states: [state('violated')] });
    await world.stop();
    const losingAnswers = (transport) => ({
      ...transport,
      settleMessages: async () => ({}),
      sendMessage: (request) =>
        transport.sendMessage(request).then(() => Promise.reject(new Error('lost'))),
    });
    await world.start(losingAnswers);
    await world.ask('q', 1000);
    await world.ask('kept', 1000);
    await world.reply('kept');
    world.clock.advance(1001);
    await world.poll(() => world.mail('ann', 'tell')).toHaveLength(1);
    await world.stop();

    await world.start();
    await world.ask('marker', 10);
    world.clock.advance(11);

    await world
      .poll(() => world.mail('ann', 'tell'))
      .toMatchObject([
        {
          origin: { trust: 'TRUST_PLATFORM' },
          envelope: {
            content: {
              kqml: expect.stringMatching(
                /^\(commitment-ended :id 1 :state violated :debtor "bob" /,
              ),
            },
          },
        },
        { envelope: { content: { kqml: expect.stringContaining('"marker"') } } },
      ]);
    expect(await world.list()).toHaveLength(3);
    expect(await world.mail('bob', 'tell')).toEqual([]);
  });

  it('that missed copies could have settled is cancelled, never violated', async () => {
    const world = await startWorld({ maxMailboxMessages: '3' });
    await world.stop();
    await world.ask('overdue before', 10);
    world.clock.advance(20);
    await world.ask('answer missed', 1000);
    await world.ask('answered after', 5000);
    await world.reply('answer missed');
    await world.transport.purgeInbox({ agent: 'bob' });
    world.clock.advance(2000);

    await world.start();
    await world.poll().toMatchObject({ 'answer missed': 'cancelled' });
    await world.reply('answered after');
    await world.ask('made after', 10);
    world.clock.advance(20);

    await world.poll().toEqual({
      'overdue before': 'violated',
      'answer missed': 'cancelled',
      'answered after': 'fulfilled',
      'made after': 'violated',
    });
    expect((await world.list())[1].reason).toMatch(/copies of the traffic were missed/);
  });

  // SQLite has no replicas.
  if (IS_CLUSTER)
    it('has one outcome when replicas share the reading, and one leaves', async () => {
      const world = await startWorld({}, ['ann', ...NAMES]);
      const first = { stop: world.stop, logs: world.context.logs };
      const second = await world.start();
      const shareOf = ({ logs }) => logs.findLast(({ partitions }) => partitions)?.partitions;
      await world.poll(() => [shareOf(first)?.length, shareOf(second)?.length]).toEqual([2, 2]);
      for (const name of NAMES) await world.ask(name, 1000, name);

      await first.stop();
      for (const name of NAMES.slice(6)) await world.reply(name, name);
      world.clock.advance(1001);

      await world
        .poll()
        .toEqual(
          Object.fromEntries(NAMES.map((name, n) => [name, n < 6 ? 'violated' : 'fulfilled'])),
        );
    });
});

describe('the service', () => {
  it('tells legacy agents of violations only if it is told to', async () => {
    const told = async (flags) => {
      const world = await startWorld(flags, ['ann']);
      const spec = { dialect: 'trips', anonymous: false, attributes: {} };
      await world.transport.registerAgent({ name: 'old', spec });
      await world.transport.registerAgent({ name: 'marker' });
      await world.api.setNotices({ agent: 'marker', states: [state('violated')] });
      await world.ask('q', 10, 'old');
      world.clock.advance(20);
      await world.poll().toEqual({ q: 'violated' });
      await world.ask('m', 10, 'marker');
      world.clock.advance(20);
      await world.poll(() => world.mail('marker', 'tell')).toHaveLength(1);
      return [(await world.mail('old', 'tell')).length, (await world.mail('ann', 'tell')).length];
    };

    expect(await told({})).toEqual([0, 0]);
    expect(await told({ commitmentLegacyNotices: true })).toEqual([1, 0]);
  });

  it("forgets what ended long ago, but not the debtor's figures", async () => {
    const world = await startWorld({ commitmentRetention: '10s' });
    await world.ask('ended');
    await world.reply('ended');
    await world.ask('open');
    await world.poll().toEqual({ ended: 'fulfilled', open: 'perform-action' });

    world.clock.advance(10_001);

    await world.poll().toEqual({ open: 'perform-action' });
    expect(await world.api.getDebtorRecord({ debtor: 'bob' })).toMatchObject({ kept: 1 });
  });

  it('takes names and labels of any length and content', async () => {
    const world = await startWorld();
    const odd = `\0'"${'é'.repeat(5000)}`;

    await world.send('request', odd, 'bob', { replyWith: odd, conversationId: odd });

    await world
      .poll(() => world.list({ creditor: odd, conversationId: odd }))
      .toMatchObject([{ replyWith: odd }]);
  });
});

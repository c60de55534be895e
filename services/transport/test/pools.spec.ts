import { describe, expect, it } from 'vitest';
import { MAX_SETTLED_RUNS } from '../src/log/inbox-state.js';
import { failsWith, note, startHub, texts } from './harness.mjs';

const join = (hub, request = {}) =>
  hub.open('pool', { mode: 'READ_MODE_SHARED', maxMessages: 1, leaseMs: 2000, ...request });
const inConversation = (conversationId, text) => ({
  envelope: note('pool', text, { conversationId }),
  options: null,
});

describe('a pool', () => {
  it('leases each message to one member', async () => {
    const hub = await startHub({}, 'pool');
    const members = [await join(hub, { maxMessages: 2 }), await join(hub, { maxMessages: 2 })];

    await hub.sendBatches({ to: 'pool', texts: ['1', '2', '3', '4', '5'] });

    const shares = [await members[0].take(2), await members[1].take(2)];
    expect(texts(shares.flat()).sort()).toEqual(['1', '2', '3', '4']);
    await members[1].settle(shares[1]);
    expect(texts(await members[1].take())).toEqual(['5']);
    expect(await members[0].rest()).toEqual([]);
  });

  it('keeps a conversation in order, and lets others pass however long its backlog', async () => {
    const hub = await startHub({}, 'pool');
    const slow = Array.from({ length: 5000 }, (_, n) =>
      inConversation(n % 2 ? 'slow' : 'SLOW', `slow ${n}`.padEnd(300)),
    );
    await hub.sendBatches({ messages: [...slow, inConversation('quick', 'quick')] });
    const member = await join(hub, { maxMessages: 10 });

    const mail = await member.take(2);
    expect(texts([...mail, ...(await member.rest())]).map((text) => text.trim())).toEqual([
      'slow 0',
      'quick',
    ]);
    await member.settle(mail);

    expect(texts(await member.take())[0].trim()).toBe('slow 1');
  });

  it('leaves a message with a member that renews, and passes it on from one that does not', async () => {
    const hub = await startHub({}, 'pool');
    const frozen = await join(hub);
    await hub.send('pool', 'job');
    await frozen.take();
    const other = await join(hub);
    const renew = () => hub.api.renewLease({ inboxId: frozen.inboxId, readerId: frozen.readerId });
    for (let round = 0; round < 4; round++) {
      await hub.passTime(1000);
      await renew();
    }
    expect(await other.rest()).toEqual([]);

    await hub.inTime(() => other.received).toMatchObject([{ attempt: 2 }]);

    expect(await frozen.ended).toEqual(failsWith('UNAVAILABLE'));
    await expect(renew()).rejects.toEqual(failsWith('NOT_FOUND', /lease has ended/));
  });

  it('gives a member that reconnects its own mail back, and others that of one that dies', async () => {
    const hub = await startHub({}, 'pool');
    const cutOff = await join(hub, { readerId: 'worker', leaseMs: 3_600_000 });
    await hub.send('pool', 'job');
    await cutOff.take();
    const other = await join(hub);
    await cutOff.crash();

    const resumed = await join(hub, { readerId: 'worker', leaseMs: 3_600_000 });
    expect(await resumed.take()).toMatchObject([{ attempt: 1 }]);
    expect(await other.rest()).toEqual([]);
    await resumed.crash();

    await hub.inTime(() => texts(other.received)).toEqual(['job']);
  });

  it('blames no message for the crash of a member that only passes mail on', async () => {
    const hub = await startHub({ maxAttempts: '1' });
    const crashed = await join(hub, { register: { dialect: 'a2a', attributes: {} } });
    await hub.send('pool', 'job');
    await crashed.take();
    const other = await join(hub);

    await crashed.crash();

    await hub.inTime(() => texts(other.received)).toEqual(['job']);
  });

  it("passes on a leaving member's mail at once", async () => {
    const hub = await startHub({ maxAttempts: '1' }, 'pool');
    const leaving = await join(hub);
    await hub.send('pool', 'job');
    await leaving.take();
    const other = await join(hub);

    await leaving.close();

    expect(texts(await other.take())).toEqual(['job']);
  });

  it('gives up on a message that kills members, but not on one that shared their fate', async () => {
    const hub = await startHub({ maxAttempts: '3' }, 'pool');
    await hub.sendBatches({ to: 'pool', texts: ['poison', 'innocent'] });
    const handled = [];

    for (let death = 0; death < 3; death++) {
      const member = await join(hub, { maxMessages: 10 });
      const handleUnlessPoisoned = async () => {
        const mail = await member.rest();
        if (texts(mail).includes('poison')) return 'dead';
        handled.push(...texts(mail));
        return member.settle(mail);
      };
      await hub.inTime(handleUnlessPoisoned).toBe('dead');
      await member.crash();
    }

    await hub.inTime(async () => texts(await hub.deadLetters())).toEqual(['poison']);
    expect([...handled, ...(await hub.waiting('pool'))]).toEqual(['innocent']);
  });

  it('displaces a sole reader, and is displaced by one', async () => {
    const hub = await startHub({}, 'pool');
    const sole = await hub.open('pool');
    await expect(join(hub, { mode: 'READ_MODE_SHARED_IF_FREE' })).rejects.toEqual(
      failsWith('ALREADY_EXISTS'),
    );

    const members = [await join(hub), await join(hub, { mode: 'READ_MODE_SHARED_IF_FREE' })];
    expect(await sole.ended).toEqual(failsWith('ABORTED'));
    await hub.open('pool');

    for (const { ended } of members) expect(await ended).toEqual(failsWith('ABORTED'));
  });
});

describe('a pool whose slow conversation leaves the most gaps that an inbox keeps', () => {
  it('honours every acknowledgement, and goes on once the gaps close', async () => {
    const hub = await startHub({}, 'pool');
    const pairs = MAX_SETTLED_RUNS + 3000;
    const pair = [inConversation('slow', 'slow'), inConversation('', 'quick')];
    for (let sent = 0; sent < pairs; sent += 3000)
      await hub.sendBatches({ messages: Array(3000).fill(pair).flat() });
    const member = await join(hub, { maxMessages: 1000 });
    let acknowledged = 0;
    const acknowledgeQuickOnes = async () => {
      const quick = (await member.rest()).filter(({ position }) => position % 2 === 0);
      await member.settle(quick);
      return (acknowledged += quick.length);
    };
    const quickly = { interval: 1, timeout: 20_000 };

    await expect.poll(acknowledgeQuickOnes, quickly).toBeGreaterThanOrEqual(MAX_SETTLED_RUNS);
    for (let round = 0; round < 5; round++) await acknowledgeQuickOnes();

    const [{ waiting }] = (await hub.api.listInboxes({ agent: 'pool' })).inboxes;
    expect(waiting).toBe(2 * pairs - acknowledged);
    expect(acknowledged).toBeLessThan(pairs);
    await member.settle(Array.from({ length: 10_000 }, (_, n) => ({ position: 2 * n + 1 })));
    await expect.poll(acknowledgeQuickOnes, quickly).toBe(pairs);
  });
});

it('keeps order by sender if asked to, with answers by their question', async () => {
  const hub = await startHub({}, 'ada');
  await hub.send('ada', 'first', { sender: 'bob', conversationId: 'c' });
  await hub.send('ada', 'withdrawn', { sender: 'bob', performative: 'discard', inReplyTo: 'p' });
  await hub.send('ada', 'answer', { sender: 'bob', inReplyTo: 'q' });
  await hub.send('ada', 'second answer', { sender: 'cy', inReplyTo: 'q' });
  await hub.send('ada', 'other', { sender: 'cy', conversationId: 'c' });

  const senderOrder = { followUps: ['discard'] };
  const reader = await hub.open('ada', { mode: 'READ_MODE_SHARED', senderOrder });

  const first = [...(await reader.take(3)), ...(await reader.rest())];
  expect(texts(first)).toEqual(['first', 'answer', 'other']);
  await reader.settle(first);
  expect(texts(await reader.take(2))).toEqual(['withdrawn', 'second answer']);
});

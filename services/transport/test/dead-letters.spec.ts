import { findParameter, valueText } from '@entente/contracts';
import { describe, expect, it } from 'vitest';
import { failsWith, startHub, texts } from './harness.mjs';

describe('promise 5: nothing vanishes silently', () => {
  it("expires an absent agent's mail by its time to live, and never by reply-by", async () => {
    const hub = await startHub({}, 'ada');
    await Promise.all([
      hub.send('ada', 'soon', { options: { ttlMs: 1000 } }),
      hub.send('ada', 'overdue', { replyByMs: hub.clock.now() + 1 }),
      hub.send('ada', 'later', { options: { ttlMs: 3_600_000 } }),
    ]);

    await hub.inTime(() => hub.waiting('ada')).toEqual(['overdue', 'later']);
    hub.clock.advance(3_600_000);
    await hub.inTime(() => hub.waiting('ada')).toEqual(['overdue']);

    const dead = await hub.deadLetters();
    expect(texts(dead)).toEqual(['soon', 'later']);
    expect(dead[0]).toMatchObject({
      agent: 'ada',
      inbox: 'main',
      reason: 'DEAD_LETTER_REASON_EXPIRED',
    });
  });

  it('tells a subscription to fates, and no other, of a dead letter and of its replay', async () => {
    const hub = await startHub({}, 'ada', 'watcher', 'spy');
    for (const agent of ['watcher', 'spy']) {
      const subscriptions = [
        { id: 'all', pattern: '(* . *)', allTraffic: true, fates: agent === 'watcher' },
      ];
      await hub.api.subscribe({ agent, subscriptions });
    }
    const { messageId } = await hub.send('ada', 'soon', { options: { ttlMs: 1000 } });
    await hub.inTime(async () => texts(await hub.deadLetters())).toEqual(['soon']);
    const [{ id }] = await hub.deadLetters();
    await hub.api.replayDeadLetters({ ids: [id] });

    const { deliveries } = await hub.api.peekInbox({ agent: 'watcher' });
    const fate = { deadLetterId: id, reason: 'expired' };
    expect(deliveries.map(({ message }) => [message.id, message.copy.fate])).toMatchObject([
      [messageId, undefined],
      [messageId, { ...fate, isReplay: false }],
      [messageId, { ...fate, isReplay: true }],
    ]);
    expect(await hub.waiting('spy')).toEqual(['soon']);
  });

  it.each(['READ_MODE_TAKE_OVER', 'READ_MODE_SHARED'])(
    'gives %s no expired mail, but leaves it what it has in hand',
    async (mode) => {
      const hub = await startHub({}, 'ada');
      const reader = await hub.open('ada', { mode, maxMessages: 1, leaseMs: 3_600_000 });
      for (const text of ['in hand', 'queued'])
        await hub.send('ada', text, { options: { ttlMs: 1000 } });
      await hub.send('ada', 'fresh');
      const inHand = await reader.take();

      await hub.inTime(async () => texts(await hub.deadLetters())).toEqual(['queued']);
      await reader.settle(inHand);

      expect(texts(await reader.take())).toEqual(['fresh']);
      expect(texts(await hub.deadLetters())).toEqual(['queued']);
    },
  );

  it('expires mail that a reader or a pull comes to before upkeep does', async () => {
    const hub = await startHub({}, 'ada', 'bob');
    for (const agent of ['ada', 'bob']) {
      await hub.send(agent, 'stale', { options: { ttlMs: 1 } });
      await hub.send(agent, 'fresh');
    }
    hub.clock.advance(1);

    expect(texts(await (await hub.open('ada')).take())).toEqual(['fresh']);
    expect(texts((await hub.api.pullMessages({ agent: 'bob' })).deliveries)).toEqual(['fresh']);
    expect(texts(await hub.deadLetters())).toEqual(['stale', 'stale']);
  });

  it("keeps a rejected message with its reader's reason, and tells a sender who waits", async () => {
    const hub = await startHub({}, 'ada', 'bob');
    await hub.send('ada', 'question', { sender: 'bob', replyWith: 'q1' });
    await hub.send('ada', 'remark', { sender: 'bob' });
    const reader = await hub.open('ada');

    await reader.settle(await reader.take(2), 'OUTCOME_REJECT', 'makes no sense');

    expect(await hub.deadLetters()).toMatchObject(
      Array(2).fill({ reason: 'DEAD_LETTER_REASON_REJECTED', detail: 'makes no sense' }),
    );
    const notices = (await hub.peek('bob')).map(({ message }) => message);
    expect(notices).toMatchObject([
      {
        envelope: { performative: 'error', sender: 'facilitator', inReplyTo: 'q1' },
        origin: { trust: 'TRUST_PLATFORM' },
      },
    ]);
    expect(valueText(findParameter(notices[0].envelope, 'comment'))).toBe(
      'not delivered to ada: makes no sense',
    );
  });

  it.each(['READ_MODE_TAKE_OVER', 'READ_MODE_SHARED'])(
    'redelivers to %s on a retry, until the attempts are spent',
    async (mode) => {
      const hub = await startHub({ maxAttempts: '3' }, 'ada');
      await hub.send('ada', 'hard');
      const reader = await hub.open('ada', { mode });

      for (const attempt of [1, 2, 3]) {
        const mail = await reader.take();
        expect(mail).toMatchObject([{ attempt }]);
        await reader.settle(mail, 'OUTCOME_RETRY', 'busy');
      }

      expect(await hub.deadLetters()).toMatchObject([
        { reason: 'DEAD_LETTER_REASON_REJECTED', detail: 'failed 3 times (--max-attempts): busy' },
      ]);
      expect(await reader.rest()).toEqual([]);
    },
  );

  it('finds the message that crashes its readers, and spares those around it', async () => {
    const hub = await startHub({}, 'ada');
    await hub.sendBatches({ to: 'ada', texts: ['before', 'poison', 'after'] });
    const handled = [];

    // Like a process that dies before its acknowledgements leave.
    while (!handled.includes('after')) {
      const reader = await hub.open('ada');
      while (!handled.includes('after')) {
        const mail = [...(await reader.take()), ...(await reader.rest())];
        if (texts(mail).includes('poison')) break;
        handled.push(...texts(mail));
        await reader.settle(mail);
      }
      await reader.crash();
    }

    expect(handled).toEqual(['before', 'after']);
    const dead = await hub.deadLetters();
    expect(texts(dead)).toEqual(['poison']);
    expect(dead[0].reason).toBe('DEAD_LETTER_REASON_CRASHED_READER');
  });

  it('blames no message for a reader that resumes, closes or is taken over from', async () => {
    const hub = await startHub({ maxAttempts: '1' }, 'ada');
    await hub.send('ada', 'innocent');
    const cutOff = await hub.open('ada', { readerId: 'same' });
    await cutOff.take();
    await cutOff.crash();
    await (await hub.open('ada', { readerId: 'same' })).take();
    const successor = await hub.open('ada');
    await successor.take();
    await successor.close();

    expect(texts(await (await hub.open('ada')).take())).toEqual(['innocent']);
  });

  it("has an agent's dead letters push out only its own, and leaves room for others", async () => {
    const hub = await startHub({ maxDeadLetterSize: '64KiB' });
    const kill = async (name, ...sent) => {
      await hub.api.registerAgent({ name });
      await hub.sendBatches({ to: name, texts: sent });
      await hub.api.unregisterAgent({ name });
    };
    const flood = Array.from({ length: 200 }, (_, n) => `noise ${n}`.padEnd(800));

    await kill('early', 'first');
    await kill('noisy', ...flood);
    await kill('late', 'second', 'third');
    await kill('noisy', ...flood);

    const kept = texts(await hub.deadLetters()).map((text) => text.trim());
    expect(kept.slice(0, 3)).toEqual(['first', 'second', 'third']);
    expect(kept.at(-1)).toBe('noise 199');
    expect(kept.length).toBeLessThan(85);
  });

  it('counts and logs the dead letters that it drops for size and for age', async () => {
    const hub = await startHub({ maxDeadLetterSize: '2KiB', maxDeadLetterAge: '1h' }, 'ada');
    await hub.sendBatches({ to: 'ada', texts: ['1', '2', '3'].map((n) => n.padEnd(800)) });

    await hub.api.unregisterAgent({ name: 'ada' });

    expect(texts(await hub.deadLetters()).map((text) => text.trim())).toEqual(['2', '3']);
    expect(hub.context.logs).toContainEqual(
      expect.objectContaining({ count: 1, msg: expect.stringContaining('dropped dead letters') }),
    );
    await hub
      .inTime(() => hub.api.listDeadLetters({}), 600_000)
      .toMatchObject({ deadLetters: [], droppedAtLimit: 3 });
    expect(await hub.context.metrics.metrics()).toMatch(/^entente_dead_letters_dropped_total 3$/m);
  });
});

describe('replay and drop', () => {
  async function withDeadLetters(sent) {
    const hub = await startHub({}, 'ada');
    await hub.sendBatches({ to: 'ada', texts: sent });
    expect(await hub.api.unregisterAgent({ name: 'ada', reason: 'retired' })).toEqual({
      deadLetters: sent.length,
    });
    return hub;
  }

  it('replays to the agent that now has the name, once', async () => {
    const hub = await withDeadLetters(['one', 'two']);
    const ids = (await hub.deadLetters()).map(({ id }) => id);
    expect((await hub.api.replayDeadLetters({ ids })).results).toMatchObject(
      Array(2).fill({ refusal: { code: 'NOT_FOUND' } }),
    );
    await hub.api.registerAgent({ name: 'ADA' });
    expect(await hub.waiting('ada')).toEqual([]);

    const { results } = await hub.api.replayDeadLetters({ ids: [...ids, ids[0]] });

    expect(results.map(({ refusal }) => refusal?.code)).toEqual([
      undefined,
      undefined,
      'NOT_FOUND',
    ]);
    expect(await hub.waiting('ada')).toEqual(['one', 'two']);
    expect(await hub.deadLetters()).toEqual([]);
  });

  it('pages through a backlog that took many commits to give up, and drops on request', async () => {
    const sent = Array.from({ length: 2500 }, (_, n) => `${n}`.padEnd(700));
    const hub = await withDeadLetters(sent);
    const listed = [];
    let pageToken = '';
    do {
      const page = await hub.api.listDeadLetters({ pageToken, pageSize: 1000 });
      listed.push(...page.deadLetters);
      pageToken = page.nextPageToken;
    } while (pageToken);

    expect(texts(listed)).toEqual(sent);
    expect(await hub.api.dropDeadLetters({ ids: [listed[0].id, 0] })).toEqual({ dropped: 1 });
    expect(await hub.context.metrics.metrics()).toMatch(/^entente_dead_letters 2499$/m);
    expect(
      await hub.sql(
        'SELECT id FROM transport.inboxes UNION ALL SELECT inbox_id FROM transport.mail',
      ),
    ).toEqual([]);
    await expect(hub.api.listDeadLetters({ pageToken: 'x' })).rejects.toEqual(
      failsWith('INVALID_ARGUMENT', /page token/),
    );
  });
});

import {
  createEnvelope,
  envelopeFromKqml,
  kqmlValue,
  PLATFORM_ORIGIN,
  sendOptions,
  textValue,
} from '@entente/contracts';
import { parseMessage } from '@entente/kqml';
import { describe, expect, it } from 'vitest';
import { failsWith, note, startHub, texts } from './harness.mjs';

/** As a service in the same process gives it. */
const parsed = (kqml) => envelopeFromKqml(parseMessage(`(tell :content ${kqml})`)).content;

describe('a send', () => {
  it('keeps every field of the envelope through a restart', async () => {
    const hub = await startHub({}, 'Ada');
    const envelope = createEnvelope({
      performative: 'ask-one',
      sender: 'b\u00f6b',
      receiver: 'ADA',
      replyWith: 'q1',
      inReplyTo: 'q0',
      conversationId: 'c',
      replyByMs: 1_900_000_000_000,
      language: 'KIF',
      ontology: 'nul \0 and 😀',
      layout: ':CONTENT :sender',
      content: { data: Buffer.from([0, 255, 10]), bare: false },
      parameters: [
        { name: 'a', value: kqmlValue('(x "y")') },
        { name: 'a', value: { json: '{"n":1}', bare: false } },
        { name: 'b', value: { text: "'; DROP TABLE mail; --", bare: true } },
        { name: 'c', value: textValue('') },
        { name: 'd', value: null },
      ],
    });
    const traceparent = `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`;
    const { receipt } = await hub.api.sendMessage({
      envelope,
      options: sendOptions({ traceparent, ttlMs: 60_000 }),
    });

    await hub.restart();

    expect((await hub.peek('ada'))[0].message).toEqual({
      id: receipt.messageId,
      acceptedAtMs: hub.clock.now(),
      expiresAtMs: hub.clock.now() + 60_000,
      envelope,
      traceparent,
      origin: { agent: 'b\u00f6b', trust: 'TRUST_ASSERTED', dialect: '' },
      addressing: 'ADDRESSING_DIRECT',
      receiverCount: 1,
    });
  });

  it('is refused with NOT_FOUND for a name that nobody ever had', async () => {
    const hub = await startHub();
    await expect(hub.send('nobody', 'hello')).rejects.toEqual(failsWith('NOT_FOUND', /"nobody"/));
    expect(await hub.deadLetters()).toEqual([]);
  });

  it('keeps a refused reply as a dead letter, if asked to', async () => {
    const hub = await startHub();
    await expect(
      hub.send('gone\0', 'answer', { options: { deadLetterIfRefused: true } }),
    ).rejects.toEqual(failsWith('NOT_FOUND'));
    const { deadLetters } = await hub.api.listDeadLetters({ agent: 'GONE\0' });
    expect(deadLetters).toMatchObject([
      { agent: 'gone\0', reason: 'DEAD_LETTER_REASON_RECEIVER_GONE' },
    ]);
  });

  it('names the cause of each kind of bad input, and stores none of it', async () => {
    const hub = await startHub({ maxMessageSize: '1KiB', maxKqmlDepth: '3' }, 'ada');
    const cases = [
      [{ performative: '' }, 'INVALID_ARGUMENT', /performative is missing/],
      [{ performative: 'tell :sender x' }, 'INVALID_ARGUMENT', /not one word/],
      [
        { content: kqmlValue('(a) :sender x') },
        'INVALID_ARGUMENT',
        /not one KQML expression.*column/,
      ],
      [{ content: kqmlValue('(((a)))') }, 'RESOURCE_EXHAUSTED', /--max-kqml-depth/],
      [{ content: parsed('(((a)))') }, 'RESOURCE_EXHAUSTED', /--max-kqml-depth/],
      [{ content: parsed('(`,a)') }, 'RESOURCE_EXHAUSTED', /--max-kqml-depth/],
      [{ content: { json: '{', bare: false } }, 'INVALID_ARGUMENT', /not JSON/],
      [{ parameters: [{ name: 'a b', value: null }] }, 'INVALID_ARGUMENT', /parameter name "a b"/],
      [{ content: textValue('é'.repeat(600)) }, 'RESOURCE_EXHAUSTED', /1024 \(--max-message-size/],
      [{ replyByMs: -1 }, 'INVALID_ARGUMENT', /reply_by_ms/],
      [{ options: { ttlMs: 2 ** 62 } }, 'INVALID_ARGUMENT', /ttl_ms/],
      [{ options: { inbox: 'spare' } }, 'NOT_FOUND', /no inbox named "spare"/],
      [{ sender: 'Facilitator' }, 'PERMISSION_DENIED', /only the platform/],
      [{ options: { origin: PLATFORM_ORIGIN } }, 'PERMISSION_DENIED', /origin/],
    ];
    for (const [fields, code, message] of cases)
      await expect(hub.send('ada', 'x', fields)).rejects.toEqual(failsWith(code, message));
    await expect(hub.api.sendMessage({})).rejects.toEqual(
      failsWith('INVALID_ARGUMENT', /envelope/),
    );

    await hub.send('ada', '((deep enough))');
    expect(await hub.waiting('ada')).toEqual(['((deep enough))']);
  });

  it('takes its origin from a platform service', async () => {
    const hub = await startHub({}, 'ada');
    const origin = { agent: 'REAL', trust: 'TRUST_ASSERTED', dialect: 'trips' };
    await hub.serviceApi.sendMessage({
      envelope: note('ada', 'x', { sender: 'claimed' }),
      options: sendOptions({ origin }),
    });
    expect((await hub.peek('ada'))[0].message.origin).toEqual(origin);
  });

  it('never gets an earlier time than the send before, though the clock goes back a little', async () => {
    const hub = await startHub({}, 'ada');
    const first = await hub.send('ada', 'one');
    await hub.restart(-5000);
    expect((await hub.send('ada', 'two')).acceptedAtMs).toBe(first.acceptedAtMs);
  });
});

describe('promise 2: order', () => {
  it('accepts the batches of a stream in order, and carries on past a refusal', async () => {
    const hub = await startHub({}, 'ada');
    const batches = Array.from({ length: 40 }, (_, n) => ({
      to: n === 7 ? 'nobody' : 'ada',
      sequence: n + 1,
      texts: [`${n}a`, `${n}b`],
    }));

    const answers = await hub.sendBatches(...batches);

    expect(answers.map(({ sequence }) => sequence)).toEqual(
      batches.map(({ sequence }) => sequence),
    );
    expect(answers[7].results).toMatchObject([
      { refusal: { code: 'NOT_FOUND' } },
      { refusal: { code: 'NOT_FOUND' } },
    ]);
    expect(await hub.waiting('ada')).toEqual(
      batches.filter(({ to }) => to === 'ada').flatMap((batch) => batch.texts),
    );
  });

  it('delivers a backlog and the mail that arrives meanwhile in order of acceptance', async () => {
    const hub = await startHub({}, 'ada');
    const sent = Array.from({ length: 6000 }, (_, n) => `${n}`.padEnd(500));
    await hub.sendBatches({ to: 'ada', texts: sent.slice(0, 3000) });
    const reader = await hub.open('ada', { maxMessages: 300 });

    const got = [];
    for (let round = 0; round < 20; round++) {
      if (round < 10)
        await hub.sendBatches({
          to: 'ada',
          texts: sent.slice(3000 + round * 300, 3300 + round * 300),
        });
      const mail = await reader.take(300);
      got.push(...texts(mail));
      await reader.settle(mail);
    }

    expect(got).toEqual(sent);
  });
});

describe('promise 3: a retry makes no second copy', () => {
  const batch = (sequence, to = 'ada') => ({
    producerId: 'p',
    sequence,
    to,
    texts: [`${sequence}a`, `${sequence}b`],
  });

  it('answers repeated batches as it did at first, even after a restart', async () => {
    const hub = await startHub({}, 'ada');
    const first = await hub.sendBatches(batch(1), batch(2, 'late'), batch(3));
    await hub.api.registerAgent({ name: 'late' });
    await hub.restart();

    const again = await hub.sendBatches(batch(2, 'late'), batch(3), batch(4), batch(4));

    expect(again.slice(0, 2)).toEqual(first.slice(1));
    expect(again[3]).toEqual(again[2]);
    expect(await hub.waiting('ada')).toEqual(['1a', '1b', '3a', '3b', '4a', '4b']);
    expect(await hub.waiting('late')).toEqual([]);
  });

  it('refuses a batch that skips a number, or is too old to answer', async () => {
    const hub = await startHub({}, 'ada');
    await expect(hub.sendBatches(batch(2))).rejects.toEqual(
      failsWith('FAILED_PRECONDITION', /next is 1/),
    );
    await hub.sendBatches(...Array.from({ length: 12 }, (_, n) => batch(n + 1)));
    await expect(hub.sendBatches(batch(4))).rejects.toEqual(
      failsWith('FAILED_PRECONDITION', /last 8/),
    );
    expect(await hub.waiting('ada')).toHaveLength(24);
  });

  it('honours an idempotency key for its sender and its window only', async () => {
    const hub = await startHub({ idempotencyWindow: '1h' }, 'ada');
    const keyed = (sender, text) =>
      hub.send('ada', text, { sender, options: { idempotencyKey: 'k' } });

    const [first, together] = await Promise.all([keyed('bob', 'first'), keyed('bob', 'together')]);
    await hub.restart(3_599_000);
    const later = await keyed('BOB', 'later');
    await keyed('eve', 'other sender');
    hub.clock.advance(1000);
    await keyed('bob', 'after the window');

    expect([together, later]).toEqual([first, first]);
    expect(await hub.waiting('ada')).toEqual(['first', 'other sender', 'after the window']);
  });
});

describe('promise 4: several receivers, and full mailboxes', () => {
  it("refuses direct mail to a full mailbox, and sends its copy of a group's to the dead letters", async () => {
    const hub = await startHub({ maxMailboxMessages: '2' }, 'stuck', 'lively');
    for (const agent of ['stuck', 'lively']) await hub.api.joinGroups({ agent, groups: ['team'] });
    await hub.sendBatches({ to: 'stuck', texts: ['1', '2'] });

    await expect(hub.send('stuck', 'direct')).rejects.toEqual(
      failsWith('RESOURCE_EXHAUSTED', /2 messages \(--max-mailbox-messages/),
    );
    await hub.send('team', 'for all');

    expect(await hub.waiting('lively')).toEqual(['for all']);
    expect(await hub.deadLetters()).toMatchObject([
      { agent: 'stuck', reason: 'DEAD_LETTER_REASON_MAILBOX_FULL' },
    ]);
  });

  it('has room again once mail is acknowledged', async () => {
    const hub = await startHub({ maxMailboxSize: '2KiB' }, 'ada');
    const large = 'x'.repeat(1500);
    await hub.send('ada', large);
    await expect(hub.send('ada', large)).rejects.toEqual(
      failsWith('RESOURCE_EXHAUSTED', /--max-mailbox-size/),
    );

    const reader = await hub.open('ada');
    await reader.settle(await reader.take());

    expect(await hub.send('ada', large)).toMatchObject({ receiverCount: 1 });
  });

  it('stores a group message for nobody if the store fails on one copy, and recovers', async () => {
    const hub = await startHub({}, 'ada', 'bob');
    for (const agent of ['ada', 'bob']) await hub.api.joinGroups({ agent, groups: ['team'] });
    // A row in the way of bob's next one makes the commit fail after ada's copy is written.
    const bob = (await hub.api.listInboxes({ agent: 'bob' })).inboxes[0].id;
    await hub.sql(`INSERT INTO transport.mail VALUES (${bob}, 1, 1, 0, 0, NULL, '[]', NULL, NULL)`);

    const failed = [hub.send('team', 'lost'), hub.api.registerAgent({ name: 'rolled-back' })];
    for (const call of failed)
      await expect(call).rejects.toEqual(failsWith('UNAVAILABLE', /store failed/));
    await hub.sql('DELETE FROM transport.mail');
    await hub.send('team', 'kept');

    expect([await hub.waiting('ada'), await hub.waiting('bob')]).toEqual([['kept'], ['kept']]);
    expect(await hub.agentNames()).toEqual(['ada', 'bob']);
  });
});

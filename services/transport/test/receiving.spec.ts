import { describe, expect, it } from 'vitest';
import { failsWith, note, startHub, texts } from './harness.mjs';

const attempts = (deliveries) => deliveries.map(({ attempt }) => attempt);

describe('promise 3: at least once, until acknowledged', () => {
  it('redelivers to the next reader only what was not acknowledged', async () => {
    const hub = await startHub({}, 'ada');
    await hub.sendBatches({ to: 'ada', texts: ['one', 'two', 'three'] });
    const crashed = await hub.open('ada');
    const [, two] = await crashed.take(3);
    await crashed.settle([two]);
    await crashed.crash();
    await hub.send('ada', 'four');
    await hub.restart();

    const mail = await (await hub.open('ada')).take(3);

    expect(texts(mail)).toEqual(['one', 'three', 'four']);
    expect(attempts(mail)).toEqual([2, 2, 1]);
  });

  it('commits an acknowledgement together with a reply', async () => {
    const hub = await startHub({}, 'ada', 'bob');
    await hub.send('ada', 'question');
    const reader = await hub.open('ada');
    const [{ position }] = await reader.take();
    const settlements = [
      {
        inboxId: reader.inboxId,
        positions: [position],
        outcome: 'OUTCOME_ACKNOWLEDGE',
        reason: '',
      },
    ];

    await hub.sendBatches({
      messages: [{ envelope: note('bob', 'answer'), options: null }],
      settlements,
    });

    expect([await hub.waiting('ada'), await hub.waiting('bob')]).toEqual([[], ['answer']]);
  });

  it('ignores positions that do not exist yet, and refuses an outcome that it does not know', async () => {
    const hub = await startHub({}, 'ada');
    const reader = await hub.open('ada');
    await reader.settle([-1, 0, 1, 2, 2 ** 62].map((position) => ({ position })));
    await hub.send('ada', 'one');
    await expect(reader.settle([{ position: 1 }], 99)).rejects.toEqual(
      failsWith('INVALID_ARGUMENT', /outcome 99/),
    );
    expect(await hub.waiting('ada')).toEqual(['one']);
  });
});

describe('flow control', () => {
  it('stops at the window of messages, and goes on as they are settled', async () => {
    const hub = await startHub({}, 'ada');
    const reader = await hub.open('ada', { maxMessages: 2 });
    await hub.sendBatches({ to: 'ada', texts: ['1', '2', '3', '4'] });
    const first = await reader.rest();
    expect(texts(first)).toEqual(['1', '2']);

    await reader.settle([first[1]]);

    expect(texts(await reader.rest())).toEqual(['3']);
  });

  it('lets one message through a window of fewer bytes', async () => {
    const hub = await startHub({}, 'ada');
    const reader = await hub.open('ada', { maxBytes: 10 });
    await hub.sendBatches({ to: 'ada', texts: ['1', '2'] });
    expect(texts(await reader.rest())).toEqual(['1']);
  });

  it('caps each response by bytes', async () => {
    const hub = await startHub({}, 'ada');
    await hub.sendBatches({ to: 'ada', texts: Array(5).fill('x'.repeat(400_000)) });
    const reader = await hub.open('ada');
    await reader.take(5);
    expect(
      Math.max(...reader.responses.map(({ deliveries }) => deliveries.length)),
    ).toBeLessThanOrEqual(2);
  });
});

describe('readers', () => {
  it('lets a newer reader take over, and aborts the older', async () => {
    const hub = await startHub({}, 'ada');
    const older = await hub.open('ada');
    const newer = await hub.open('ada');
    await hub.send('ada', 'hello');

    expect(await older.ended).toEqual(failsWith('ABORTED', /took over/));
    expect(texts(await newer.take())).toEqual(['hello']);
    expect(older.received).toEqual([]);
  });

  it('admits an IF_FREE reader only to a free inbox, or in its own place', async () => {
    const hub = await startHub({}, 'ada');
    await hub.open('ada', { readerId: 'first' });
    await expect(hub.open('ada', { mode: 'READ_MODE_IF_FREE' })).rejects.toEqual(
      failsWith('ALREADY_EXISTS'),
    );

    const resumed = await hub.open('ada', { mode: 'READ_MODE_IF_FREE', readerId: 'first' });

    expect(await resumed.close()).toBe('closed');
    expect(await hub.open('ada', { mode: 'READ_MODE_IF_FREE' })).toMatchObject({ nextPosition: 1 });
  });

  it('ends streams with UNAVAILABLE when it stops, and blames no message', async () => {
    const hub = await startHub({ maxAttempts: '1' }, 'ada');
    await hub.send('ada', 'innocent');
    const reader = await hub.open('ada');
    await reader.take();

    await hub.restart();

    expect(await reader.ended).toEqual(failsWith('UNAVAILABLE', /stopping/));
    expect(texts(await (await hub.open('ada', { mode: 'READ_MODE_IF_FREE' })).take())).toEqual([
      'innocent',
    ]);
  });
});

describe('pulling', () => {
  it('returns the same mail until it is settled', async () => {
    const hub = await startHub({}, 'ada');
    await hub.sendBatches({ to: 'ada', texts: ['1', '2', '3'] });
    const pull = () => hub.api.pullMessages({ agent: 'ada', maxMessages: 2 });
    const { inboxId, deliveries } = await pull();
    expect(await pull()).toEqual({ inboxId, deliveries });

    await hub.api.settleMessages({
      settlements: [{ inboxId, positions: [1, 2], outcome: 'OUTCOME_UNSPECIFIED', reason: '' }],
    });

    expect(texts((await pull()).deliveries)).toEqual(['3']);
  });

  it('waits for mail, but no longer than it was told to', async () => {
    const hub = await startHub({}, 'ada', 'bob');
    const [forAda, forBob] = ['ada', 'bob'].map((agent) =>
      hub.api.pullMessages({ agent, waitMs: 1000 }),
    );
    await hub.roundTrip();

    await hub.send('ada', 'at last');
    expect(texts((await forAda).deliveries)).toEqual(['at last']);
    await hub.passTime(1000);
    expect((await forBob).deliveries).toEqual([]);
  });

  it('leaves an inbox that has a reader alone', async () => {
    const hub = await startHub({}, 'ada');
    await hub.open('ada');
    await expect(hub.api.pullMessages({ agent: 'ada' })).rejects.toEqual(
      failsWith('FAILED_PRECONDITION', /has a reader/),
    );
  });
});

describe('reclaiming space', () => {
  it('keeps no row of mail that was acknowledged, in whatever order', async () => {
    const hub = await startHub({}, 'ada');
    for (let batch = 0; batch < 10; batch++)
      await hub.sendBatches({ to: 'ada', texts: ['a', 'b', 'c'] });
    const reader = await hub.open('ada');
    const mail = await reader.take(30);

    for (const remainder of [2, 0, 3, 1])
      await reader.settle(mail.filter(({ position }) => position % 4 === remainder));

    expect(await hub.sql('SELECT inbox_id FROM transport.mail')).toEqual([]);
    expect((await hub.api.listInboxes({})).inboxes).toMatchObject([{ waiting: 0, bytes: 0 }]);
  });
});

describe('a reader that is refused', () => {
  const spec = { replyLabel: '', maxMessages: 0, maxBytes: 0 };

  it.each([
    ['NOT_FOUND', { inbox: 'missing' }],
    ['INVALID_ARGUMENT', { inbox: 'a\nb', create: spec }],
    ['INVALID_ARGUMENT', { inbox: 'side', create: { ...spec, maxBytes: -1 } }],
  ])('with %s for %j leaves no agent behind', async (code, request) => {
    const hub = await startHub();
    const register = { anonymous: false, dialect: '', attributes: {} };

    await expect(hub.open('ada', { register, ...request })).rejects.toEqual(failsWith(code));

    expect(await hub.agentNames()).toEqual([]);
  });
});

it("counts no crash of the gateway against a legacy agent's mail", async () => {
  const hub = await startHub({ maxAttempts: '2' });
  const spec = { anonymous: false, dialect: 'jatlite', attributes: {} };
  await hub.api.registerAgent({ name: 'ada', spec });
  for (const text of ['one', 'two']) await hub.send('ada', text);

  for (let crashes = 0; crashes < 4; crashes++) {
    const gateway = await hub.open('ada');
    expect(texts(await gateway.take(2))).toEqual(['one', 'two']);
    await gateway.crash();
  }

  expect(await hub.deadLetters()).toEqual([]);
});

import { sendOptions } from '@entente/contracts';
import { describe, expect, it } from 'vitest';
import { failsWith, startHub, texts } from './harness.mjs';

const spec = (more) => ({ holdMs: 5000, replyLabel: '', maxMessages: 0, maxBytes: 0, ...more });
const trips = { holdMs: 60_000, anonymous: false, dialect: 'trips', attributes: {} };

describe('a reply inbox', () => {
  it('with an exact label leaves numbered labels to the main inbox', async () => {
    const hub = await startHub({}, 'ada');
    await hub.open('ada', { inbox: 'q', create: spec({ replyLabel: 'order', exactLabel: true }) });

    await hub.send('ada', 'mine', { inReplyTo: 'ORDER' });
    await hub.send('ada', 'other', { inReplyTo: 'order-1' });

    expect([await hub.waiting('ada', 'q'), await hub.waiting('ada')]).toEqual([
      ['mine'],
      ['other'],
    ]);
  });

  it('gives its exact label up to the next run, but not while it has a reader', async () => {
    const hub = await startHub({}, 'ada');
    const create = spec({ replyLabel: 'order', exactLabel: true });
    const first = await hub.open('ada', { inbox: 'one', create });
    const next = () => hub.open('ada', { inbox: 'two', create });

    await expect(next()).rejects.toEqual(failsWith('ALREADY_EXISTS'));
    await first.crash();
    await next();

    await hub.send('ada', 'answer', { inReplyTo: 'order' });
    expect(await hub.waiting('ada', 'two')).toEqual(['answer']);
  });

  it("is told who got a group's question, without the content", async () => {
    const hub = await startHub({}, 'ada', 'bob', 'cy');
    for (const agent of ['bob', 'cy']) await hub.api.joinGroups({ agent, groups: ['team'] });
    await hub.api.createInbox({
      agent: 'ada',
      inbox: 'q',
      spec: spec({ replyLabel: 'q', copyQuestions: true }),
    });

    await hub.send('team', 'secret', { sender: 'ada', replyWith: 'q-1' });
    await hub.restart();

    expect((await hub.peek('ada', 'q')).map(({ message }) => message)).toMatchObject([
      {
        envelope: { replyWith: 'q-1', content: null },
        copy: { receivers: ['bob', 'cy'], receiverIds: ['', ''] },
      },
    ]);
  });

  it('is told to whom its question was passed on, but not whom it asked itself', async () => {
    const hub = await startHub({}, 'ada', 'bob', 'cy');
    await hub.api.createInbox({
      agent: 'ada',
      inbox: 'q',
      spec: spec({ replyLabel: 'q', copyQuestions: true }),
    });
    const question = { sender: 'ada', replyWith: 'q-1' };

    await hub.send('bob', 'why?', question);
    await hub.send('cy', 'why?', { ...question, options: { agent: 'bob' } });

    expect((await hub.peek('ada', 'q')).map(({ message }) => message)).toMatchObject([
      { origin: { agent: 'bob' }, copy: { receivers: ['cy'] } },
    ]);
  });

  it('keeps its anonymous agent for as long as it is held', async () => {
    const hub = await startHub();
    const register = { holdMs: 1000, anonymous: true, dialect: '', attributes: {} };
    const create = spec({ holdMs: 10_000, replyLabel: 'q', copyQuestions: true });
    const readers = [
      await hub.open('anon-1', { register }),
      await hub.open('anon-1', { inbox: 'q', create }),
    ];
    for (const reader of readers) await reader.crash();

    await hub.passTime(8000);

    expect(await hub.agentNames()).toEqual(['anon-1']);
    await hub.inTime(() => hub.agentNames()).toEqual([]);
  });
});

describe('a question that is kept open', () => {
  async function keptOpen() {
    const hub = await startHub({}, 'ada', 'ticker');
    const main = await hub.open('ticker');
    const kept = await hub.open('ticker', { inbox: 'kept', create: spec() });
    await hub.send('ticker', 'prices', { sender: 'ada', replyWith: 'm', options: { ttlMs: 500 } });
    const [{ position }] = await main.take();
    const settlement = { inboxId: main.inboxId, positions: [position], reason: '' };
    await hub.api.settleMessages({
      settlements: [{ ...settlement, outcome: 'OUTCOME_KEEP_OPEN', keepIn: kept.inboxId }],
    });
    return { hub, kept };
  }

  it('gets an error, and makes no dead letter, once its reader has died', async () => {
    const { hub, kept } = await keptOpen();
    await hub.passTime(6000);
    expect([await hub.waiting('ticker'), await hub.waiting('ada')]).toEqual([[], []]);

    await kept.crash();

    await hub.inTime(async () => (await hub.peek('ada')).length).toBe(1);
    expect((await hub.peek('ada'))[0].message.envelope).toMatchObject({
      performative: 'error',
      inReplyTo: 'm',
      parameters: [{ value: { text: expect.stringContaining('ticker has stopped answering') } }],
    });
    expect(await hub.deadLetters()).toEqual([]);
  });

  it('gets nothing once it has been acknowledged there', async () => {
    const { hub, kept } = await keptOpen();

    await kept.settle(await kept.take());
    await kept.close(true);

    expect(await hub.waiting('ada')).toEqual([]);
  });
});

it('says who prompted an error about a message whose sender was borrowed', async () => {
  const hub = await startHub({}, 'ada', 'bob');
  const reader = await hub.open('bob');
  const origin = { agent: 'mallory', trust: 'TRUST_ASSERTED', dialect: 'trips' };
  await hub.send('bob', 'own', { sender: 'ada', replyWith: 'q' });
  const [{ message }] = await hub.peek('bob');
  await hub.serviceApi.sendMessage({
    envelope: message.envelope,
    options: sendOptions({ origin }),
  });

  await reader.settle(await reader.take(2), 'OUTCOME_REJECT');

  const errors = await hub.peek('ada');
  expect(errors.map((one) => one.message.origin.promptedBy)).toEqual([undefined, 'mallory']);
});

it('replays a question without its old reply-by', async () => {
  const hub = await startHub({}, 'bob');
  const reader = await hub.open('bob');
  await hub.send('bob', 'q', { replyWith: 'q', replyByMs: hub.clock.now() + 1000 });
  await reader.settle(await reader.take(), 'OUTCOME_REJECT');

  await hub.api.replayDeadLetters({ ids: (await hub.deadLetters()).map(({ id }) => id) });

  expect((await reader.take())[0].message.envelope.replyByMs).toBe(0);
});

it('refuses a second send under one key, if it is asked to', async () => {
  const hub = await startHub({}, 'bob');
  const options = { idempotencyKey: 'k', failIfRepeated: true };

  await hub.send('bob', 'first', { options });

  await expect(hub.send('bob', 'again', { options })).rejects.toEqual(failsWith('ALREADY_EXISTS'));
  expect(await hub.waiting('bob')).toEqual(['first']);
});

describe('a name that was made in open mode', () => {
  const claim = async (hub) =>
    (await hub.serviceApi.registerAgent({ name: 'parser', spec: trips })).agent.spec.dialect;

  it('passes to a legacy agent, with its mail, if nobody has read that', async () => {
    const hub = await startHub({}, 'parser');
    await hub.send('parser', 'waiting');
    await hub.restart();

    expect(await claim(hub)).toBe('trips');
    expect(texts(await (await hub.open('parser', { register: trips })).take())).toEqual([
      'waiting',
    ]);
  });

  it.each([
    ['streamed', async (hub) => (await hub.open('parser')).close()],
    ['pulled', (hub) => hub.api.pullMessages({ agent: 'parser' })],
  ])('stays with gRPC once its mail has been %s', async (_, read) => {
    const hub = await startHub({}, 'parser');

    await read(hub);

    expect(await claim(hub)).toBe('');
  });
});

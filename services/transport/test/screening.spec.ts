import { createEnvelope, SCREEN_INBOX } from '@entente/contracts';
import { describe, expect, it } from 'vitest';
import { failsWith, startHub, texts } from './harness.mjs';

/** The test plays the proxy. */
async function startWithProxy(flags = {}) {
  const hub = await startHub(flags, 'ada', 'bob');
  const api = hub.apiFor({ service: 'secure-proxy' });
  const idOf = async (inbox) =>
    (await hub.api.listInboxes({ agent: 'ada' })).inboxes.find(({ name }) => name === inbox).id;
  const proxy = {
    set: (revision, name = 'ada') => api.setProtection({ name, revision }),
    /** Each ruling is a position, and a target position or a denial. */
    rule: async (revision, ...rulings) =>
      api.screenMessages({
        inboxId: await idOf(SCREEN_INBOX),
        revision,
        denialComment: 'its proxy denied it',
        denialCode: -10,
        rulings: rulings.map(([position, outcome]) =>
          typeof outcome === 'string'
            ? { position, signature: '', targetPosition: 0, denial: outcome }
            : { position, signature: 'signed', targetPosition: outcome, denial: '' },
        ),
      }),
  };
  return { hub, proxy, idOf, unjudged: () => hub.waiting('ada', SCREEN_INBOX) };
}

describe('9: mail for a protected agent', () => {
  it('waits for a ruling, across a restart, and then goes on or to the dead letters', async () => {
    const { hub, proxy } = await startWithProxy();
    await proxy.set(1);
    const reader = await hub.open('ada');
    for (const text of ['one', 'bad', 'two'])
      await hub.send('ada', text, { sender: 'bob', replyWith: text });
    expect([reader.isProtected, await reader.rest()]).toEqual([true, []]);

    await proxy.rule(1, [1, 1], [2, 'by the rule'], [3, 2]);
    await proxy.rule(1, [1, 1], [2, 'by the rule'], [3, 2]);
    await hub.restart();
    await hub.send('ada', 'three');

    const mail = await hub.peek('ada');
    expect(texts(mail)).toEqual(['one', 'two']);
    expect(mail[0].message).toMatchObject({ signature: 'signed' });
    expect(await hub.deadLetters()).toMatchObject([
      { agent: 'ada', inbox: 'main', reason: 'DEAD_LETTER_REASON_DENIED', detail: 'by the rule' },
    ]);
    const [{ message: refusal }] = await hub.peek('bob');
    expect(refusal.envelope).toMatchObject({
      performative: 'error',
      inReplyTo: 'bad',
      parameters: [
        { value: { text: 'not delivered to ada: its proxy denied it' } },
        { name: 'code', value: { kqml: '-10' } },
      ],
    });
  });

  it("is refused to a group's asker once no member is left who may answer", async () => {
    const { hub, proxy } = await startWithProxy();
    await hub.api.registerAgent({ name: 'cy' });
    for (const agent of ['ada', 'cy']) await hub.api.joinGroups({ agent, groups: ['team'] });
    await proxy.set(1);
    for (const replyWith of ['taken', 'lost'])
      await hub.send('team', replyWith, { sender: 'bob', replyWith });
    const reader = await hub.open('cy');
    const [taken, lost] = await reader.take(2);
    await reader.settle([taken]);
    await reader.settle([lost], 'OUTCOME_REJECT');
    expect(await hub.peek('bob')).toEqual([]);

    await proxy.rule(1, [1, 'no'], [2, 'no']);

    expect(await hub.peek('bob')).toMatchObject([
      { message: { envelope: { performative: 'error', inReplyTo: 'lost' } } },
    ]);
  });

  it('moves only in order, by the newest rules, and to the position that was signed for', async () => {
    const { hub, proxy, idOf } = await startWithProxy();
    await proxy.set(2);
    for (const text of ['one', 'two', 'three']) await hub.send('ada', text);

    await expect(proxy.rule(2, [2, 1])).rejects.toEqual(failsWith('FAILED_PRECONDITION'));
    await expect(proxy.rule(2, [2, 1], [1, 2])).rejects.toEqual(failsWith('INVALID_ARGUMENT'));
    expect(await proxy.rule(1, [1, 1])).toMatchObject({ applied: 0, revision: 2 });
    expect(await proxy.rule(2, [1, 1], [3, 2])).toMatchObject({ applied: 1 });
    expect(await proxy.rule(2, [2, 7])).toEqual({
      applied: 0,
      revision: 2,
      nextPositions: { [await idOf('main')]: 2 },
    });

    expect(await hub.waiting('ada')).toEqual(['one']);
  });

  it('cannot be read, settled or ruled on by anyone else, and its screen cannot be deleted', async () => {
    const { hub, proxy, idOf, unjudged } = await startWithProxy();
    await proxy.set(1);
    await hub.send('ada', 'one');
    const [inboxId, screen] = [await idOf(SCREEN_INBOX), { agent: 'ada', inbox: SCREEN_INBOX }];

    const refusals = await Promise.allSettled([
      hub.open('ada', screen),
      hub.api.pullMessages(screen),
      hub.api.settleMessages({
        settlements: [{ inboxId, positions: [1], outcome: 'OUTCOME_ACKNOWLEDGE', reason: '' }],
      }),
      hub.serviceApi.screenMessages({ inboxId, revision: 1 }),
      hub.serviceApi.setProtection({ name: 'ada' }),
      hub.api.deleteInbox(screen),
      hub.api.createInbox({ agent: 'bob', inbox: SCREEN_INBOX.toUpperCase() }),
      hub.send('ada', 'two', { options: { inbox: SCREEN_INBOX } }),
    ]);

    expect(refusals.map(({ reason }) => reason?.code)).toEqual([
      ...Array(5).fill('PERMISSION_DENIED'),
      ...['INVALID_ARGUMENT', 'INVALID_ARGUMENT', 'NOT_FOUND'],
    ]);
    expect(await unjudged()).toEqual(['one']);
  });

  it('is refused if a value has two kinds, of which the proxy might judge the other', async () => {
    const { hub } = await startWithProxy();
    const parameters = [{ name: 'act', value: { text: 'ping', json: '"exit"', bare: false } }];

    const sent = hub.api.sendMessage({
      envelope: createEnvelope({ performative: 'tell', receiver: 'ada', parameters }),
    });

    await expect(sent).rejects.toEqual(failsWith('INVALID_ARGUMENT', /more than one kind/));
  });

  it("counts towards the mailbox's limit, expires, holds back the watermark, and dies with its agent", async () => {
    const { hub, proxy } = await startWithProxy({ maxMailboxMessages: '2' });
    await proxy.set(1);
    const { acceptedAtMs } = await hub.send('ada', 'one');
    await hub.send('ada', 'brief', { options: { ttlMs: 100 } });
    await expect(hub.send('ada', 'three')).rejects.toEqual(failsWith('RESOURCE_EXHAUSTED'));

    await hub.inTime(() => hub.deadLetters()).toHaveLength(1);
    expect(await hub.api.getWatermark({ agent: 'ada' })).toMatchObject({
      watermarkMs: acceptedAtMs,
    });
    await hub.api.unregisterAgent({ name: 'ada' });

    expect(await hub.deadLetters()).toMatchObject([
      { inbox: 'main', reason: 'DEAD_LETTER_REASON_EXPIRED' },
      { inbox: 'main', reason: 'DEAD_LETTER_REASON_RECEIVER_GONE' },
    ]);
  });
});

describe('a protection', () => {
  const large = (n) => `${n} ${'x'.repeat(700_000)}`;
  const numbersIn = (all) => all.map((text) => parseInt(text));

  it('calls back a backlog of many commits, ahead of newer mail, and gives it back in order', async () => {
    const { hub, proxy } = await startWithProxy();
    for (let n = 1; n <= 8; n++) await hub.send('ada', large(n));

    await proxy.set(1);
    const reader = await hub.open('ada', { maxBytes: 64_000_000 });
    await hub.send('ada', '9');
    await hub.inTime(() => hub.waiting('ada')).toEqual([]);
    expect(await reader.rest()).toEqual([]);
    await proxy.set(0);
    await hub.send('ada', '10');
    await expect(proxy.set(1)).rejects.toEqual(failsWith('UNAVAILABLE', /still ending/));

    await hub.inTime(() => reader.received.length).toBe(10);
    expect(numbersIn(texts(reader.received))).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9, 10]);
    expect(reader.received[0].message.screening).toBeUndefined();
    expect((await hub.api.listInboxes({ agent: 'ada' })).inboxes).toHaveLength(1);
  });

  it('gives a reader time to settle what it has in hand, and no more mail meanwhile', async () => {
    const { hub, proxy, unjudged } = await startWithProxy();
    const reader = await hub.open('ada', { maxMessages: 1 });
    for (const text of ['in hand', 'waiting']) await hub.send('ada', text);
    const inHand = await reader.take();

    await proxy.set(1);
    await reader.settle(inHand);

    await hub.inTime(unjudged).toEqual(['waiting']);
    expect(await reader.rest()).toEqual([]);
  });

  it("shows a legacy agent's own address to the gateway alone", async () => {
    const { hub, proxy } = await startWithProxy();
    const spec = { anonymous: false, dialect: 'casa', attributes: { url: 'casa://h:1/cy' } };
    await hub.serviceApi.registerAgent({ name: 'cy', spec });
    const seenBy = async (api) =>
      (await api.listAgents({ names: ['cy'] })).agents[0].spec.attributes;

    await proxy.set(1, 'cy');

    expect([await seenBy(hub.api), await seenBy(hub.serviceApi)]).toEqual([{}, spec.attributes]);
  });

  it('goes by name, so that it holds for an agent that comes later, or comes again', async () => {
    const { hub, proxy } = await startWithProxy();
    await proxy.set(1, 'Cy');

    for (const life of ['first', 'second']) {
      await hub.api.registerAgent({ name: 'cy' });
      await hub.send('cy', life);
      expect([await hub.waiting('cy'), await hub.waiting('cy', SCREEN_INBOX)]).toEqual([
        [],
        [life],
      ]);
      await hub.api.unregisterAgent({ name: 'cy' });
    }
  });
});

import { describe, expect, it } from 'vitest';
import { failsWith, startHub, texts } from './harness.mjs';

const everything = { pattern: '(tell . *)', id: '', partition: 0, partitionCount: 0 };

describe('promise 6: two replicas', () => {
  it("deliver through one what is sent through the other, by the other's subscriptions too", async () => {
    const here = await startHub({}, 'ada');
    const there = await here.replica();
    const reader = await there.open('ada');
    await there.api.subscribe({ agent: 'ada', subscriptions: [everything] });

    await here.send('ada', 'direct');
    await here.send('', 'published');

    expect(texts(await reader.take(2))).toEqual(['direct', 'published']);
  });

  it('keep one order and one count when both are written to at once', async () => {
    const hubs = [await startHub({}, 'ada')];
    hubs.push(await hubs[0].replica());
    const sent = (name) => Array.from({ length: 50 }, (_, n) => `${name} ${n}`);

    await Promise.all(
      hubs.map(async (hub, index) => {
        for (const text of sent(index)) await hub.send('ada', text);
      }),
    );

    const mail = await hubs[1].waiting('ada');
    for (const index of [0, 1])
      expect(mail.filter((text) => text.startsWith(`${index} `))).toEqual(sent(index));
  });

  it('make no second copy of a batch that is sent again through the other', async () => {
    const here = await startHub({}, 'ada');
    const there = await here.replica();
    const batch = (sequence) => ({ producerId: 'p', sequence, to: 'ada', texts: [`${sequence}`] });
    await here.sendBatches(batch(1));

    await Promise.all([here, there].map((hub) => hub.sendBatches(batch(2), batch(3))));

    expect(await here.waiting('ada')).toEqual(['1', '2', '3']);
  });

  it('let a reader on one take over from a reader on the other', async () => {
    const here = await startHub({}, 'ada');
    const older = await here.open('ada');
    await (await here.replica()).open('ada');
    let end;
    void older.ended.then((error) => (end = error));
    await here.inTime(() => end).toEqual(failsWith('ABORTED'));
  });

  it("free the inboxes of one that stops, and blame its readers' mail for nothing", async () => {
    const owner = await startHub({ maxAttempts: '1' }, 'ada');
    const other = await owner.replica();
    await owner.send('ada', 'in hand');
    const reader = await other.open('ada');
    await reader.take();

    await other.stop();

    expect(await reader.ended).toEqual(failsWith('UNAVAILABLE'));
    await expect.poll(async () => (await owner.api.listAgents({})).agents[0].connected).toBe(false);
    const next = await owner.open('ada', { mode: 'READ_MODE_IF_FREE' });
    expect(texts(await next.take())).toEqual(['in hand']);
  });

  it('fail no call to the other when the owner stops', async () => {
    const owner = await startHub({}, 'ada');
    const other = await owner.replica();
    const sent = Array.from({ length: 40 }, (_, n) => `${n}`);

    for (const text of sent) {
      if (text === '20') void owner.stop();
      await other.send('ada', text);
    }

    expect(await other.waiting('ada')).toEqual(sent);
  });

  it('hold up no other call behind a reader that is slow to take a large backlog', async () => {
    const owner = await startHub({}, 'ada', 'bob');
    const other = await owner.replica();
    for (let n = 0; n < 8; n++) await owner.send('ada', `${n}`.repeat(400_000));
    const slow = other.api.receiveMessages({ agent: 'ada' })[Symbol.asyncIterator]();
    await slow.next();

    await other.send('bob', 'meanwhile');
    expect(texts(await (await other.open('bob')).take())).toEqual(['meanwhile']);

    const firsts = [];
    while (firsts.length < 8)
      firsts.push(...texts((await slow.next()).value.deliveries).map((text) => text[0]));
    await slow.return();
    expect(firsts.join('')).toBe('01234567');
  });

  it('take passed calls only with the secret that is in the database', async () => {
    const hub = await startHub({}, 'ada');
    async function* greeting(secret) {
      yield { replica: 'other', secret, frames: [] };
    }
    const greet = (secret) => hub.api.passCalls(greeting(secret)).next();
    const [{ secret }] = await hub.sql('SELECT secret FROM transport.replicas');

    await expect(greet('')).rejects.toEqual(failsWith('PERMISSION_DENIED'));
    await expect(greet(secret.slice(1))).rejects.toEqual(failsWith('PERMISSION_DENIED'));
    expect((await greet(secret)).value.maxMessageBytes).toBeGreaterThan(0);
  });

  it('share one pool', async () => {
    const here = await startHub({}, 'pool');
    const members = [];
    for (const hub of [here, await here.replica()])
      members.push(
        await hub.open('pool', { mode: 'READ_MODE_SHARED', maxMessages: 1, leaseMs: 3_600_000 }),
      );

    await here.sendBatches({ to: 'pool', texts: ['1', '2', '3'] });

    await here
      .inTime(() => members.flatMap(({ received }) => texts(received)).sort())
      .toEqual(['1', '2']);
  });
});

it('does not count an outage against a hold, though a reader is back before the next pulse', async () => {
  const hub = await startHub({}, 'ada');
  const spec = { holdMs: 60_000, anonymous: false, dialect: '', attributes: {} };
  await hub.api.registerAgent({ name: 'held', spec });

  // The reader's call is queued ahead of the pulse that the jump in time sets off.
  const opening = hub.open('ada');
  hub.clock.advance(600_000);
  await opening;
  await hub.passTime(2000);

  expect(await hub.agentNames()).toEqual(['ada', 'held']);
});

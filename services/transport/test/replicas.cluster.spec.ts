import { ManualClock } from '@entente/runtime';
import { describe, expect, it } from 'vitest';
import { failsWith, startHub, texts } from './harness.mjs';

const everything = { pattern: '(tell . *)', id: '', partition: 0, partitionCount: 0 };

describe('promise 6: two replicas', () => {
  // The clock stands still, so no poll can be what delivers it.
  it("deliver through one what is sent through the other, by the other's subscriptions too", async () => {
    const here = await startHub({}, 'ada');
    const there = await here.replica();
    await expect
      .poll(() =>
        here.sql(
          "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'LISTEN%'",
        ),
      )
      .toHaveLength(2);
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

  it('free the inboxes of one that falls silent', async () => {
    const here = await startHub({}, 'ada');
    // Its clock never moves, so it sends no heartbeat.
    const silent = await here.replica(new ManualClock());
    await silent.open('ada');
    const tryToRead = () =>
      here.open('ada', { mode: 'READ_MODE_IF_FREE' }).then(
        () => 'free',
        ({ code }) => code,
      );
    expect(await tryToRead()).toBe('ALREADY_EXISTS');

    await here.inTime(tryToRead).toBe('free');
  });

  it('catch up on routes after the traces of deleted ones are gone', async () => {
    const here = await startHub({}, 'ada', 'bob');
    const idle = await here.replica(new ManualClock());
    await here.api.unregisterAgent({ name: 'ada' });

    await here
      .inTime(() => here.sql('SELECT key FROM transport.routes WHERE body IS NULL'), 60_000)
      .toEqual([]);

    expect(await idle.agentNames()).toEqual(['bob']);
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

it('does not count an outage against a hold, though a reader is back before the first heartbeat', async () => {
  const hub = await startHub({}, 'ada');
  const spec = { holdMs: 60_000, anonymous: false, dialect: '', attributes: {} };
  await hub.api.registerAgent({ name: 'held', spec });

  // The reader's call is queued ahead of the heartbeat that the jump in time sets off.
  const opening = hub.open('ada');
  hub.clock.advance(600_000);
  await opening;
  await hub.passTime(2000);

  expect(await hub.agentNames()).toEqual(['ada', 'held']);
});

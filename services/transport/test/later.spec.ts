import { describe, expect, it } from 'vitest';
import { failsWith, note, startHub, texts } from './harness.mjs';

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;

const later = (hub, text, options, receiver = 'bob') =>
  hub.send(receiver, text, { sender: 'ada', options });
const schedule = (hub, key, timing, text = key) =>
  hub.api.setSchedule({ agent: 'ada', key, timing, envelope: note('bob', text) });
const listed = async (hub) => (await hub.api.listSchedules({})).schedules;
const nextTick = async (hub) => new Date((await listed(hub))[0].nextAtMs).toISOString();
const stored = async (hub) => [
  (await hub.sql('SELECT id FROM transport.timers')).length,
  (await hub.sql('SELECT timer_bytes FROM transport.head'))[0].timer_bytes,
];

/** Moves the clock, and waits for bob's mail to be as given. */
async function after(hub, ms, mail) {
  hub.clock.advance(ms);
  await hub.inTime(() => hub.waiting('bob'), 1).toEqual(mail);
}

describe('a delayed message', () => {
  it('comes once, at its time and under its id, through a restart', async () => {
    const hub = await startHub({}, 'ada', 'bob');
    await later(hub, 'third', { atMs: hub.clock.now() + DAY_MS });
    const { messageId } = await later(hub, 'first', { delayMs: HOUR_MS, idempotencyKey: 'k' });
    await later(hub, 'first', { delayMs: HOUR_MS, idempotencyKey: 'k' });
    await later(hub, 'second', { delayMs: HOUR_MS, ttlMs: DAY_MS });
    await later(hub, 'now', { atMs: hub.clock.now() - 1 });

    await hub.restart(HOUR_MS - 1000);
    expect(await hub.waiting('bob')).toEqual(['now']);
    await after(hub, 1000, ['now', 'first', 'second']);
    await hub.restart(DAY_MS - HOUR_MS);
    await after(hub, 0, ['now', 'first', 'second', 'third']);

    expect((await hub.peek('bob'))[1].message).toMatchObject({
      id: messageId,
      origin: { agent: 'ada' },
    });
    expect(await stored(hub)).toEqual([0, 0]);
  });

  it('becomes a dead letter if its receiver has gone', async () => {
    const hub = await startHub({}, 'ada', 'bob');
    await later(hub, 'late', { delayMs: 1000 });
    await hub.api.unregisterAgent({ name: 'bob' });

    await hub
      .inTime(() => hub.deadLetters())
      .toMatchObject([{ reason: 'DEAD_LETTER_REASON_RECEIVER_GONE' }]);
  });

  it('ends with its sender, as schedules do, unless that had a made-up name', async () => {
    const hub = await startHub({}, 'ada', 'bob');
    const spec = { holdMs: 1000, anonymous: true, dialect: '', attributes: {} };
    await hub.api.registerAgent({ name: 'anon-1', spec });
    await Promise.all(Array.from({ length: 1200 }, () => later(hub, 'no', { delayMs: 1000 })));
    await schedule(hub, 'no', { everyMs: 1000 });
    await hub.send('bob', 'yes', { sender: 'anon-1', options: { delayMs: 2000 } });

    for (const name of ['ada', 'anon-1']) await hub.api.unregisterAgent({ name });
    await hub.api.registerAgent({ name: 'ada' });

    expect((await stored(hub))[0]).toBe(1);
    await after(hub, 2000, ['yes']);
    expect(await stored(hub)).toEqual([0, 0]);
  });

  it('is refused if it is wrong, or past a limit', async () => {
    const flags = { maxDelayedMessages: '2', maxSchedules: '1', maxDelayedSize: '4KiB' };
    const hub = await startHub(flags, 'ada', 'bob');
    const refuses = (call, ...how) => expect(call).rejects.toEqual(failsWith(...how));
    const delayMs = 1000;

    await refuses(later(hub, 'x', { delayMs }, 'nobody'), 'NOT_FOUND');
    await refuses(later(hub, 'x', { delayMs: -1 }), 'INVALID_ARGUMENT', /delay_ms/);
    await refuses(later(hub, 'x', { delayMs, atMs: 1 }), 'INVALID_ARGUMENT', /not both/);
    await refuses(later(hub, 'x'.repeat(4000), { delayMs }), 'RESOURCE_EXHAUSTED', /delayed-size/);
    for (const text of ['a', 'b']) await later(hub, text, { delayMs });
    await refuses(later(hub, 'x', { delayMs }), 'RESOURCE_EXHAUSTED', /delayed-messages/);
    for (const text of ['a', 'longer']) await schedule(hub, 'one', { everyMs: DAY_MS }, text);
    await refuses(schedule(hub, 'two', { everyMs: DAY_MS }), 'RESOURCE_EXHAUSTED', /max-schedules/);
    await after(hub, delayMs, ['a', 'b']);
    await later(hub, 'room again', { delayMs });
  });
});

describe('a schedule', () => {
  it('sends one message for all the ticks that an outage missed, and keeps its beat', async () => {
    const hub = await startHub({}, 'ada', 'bob');
    await schedule(hub, 'tick', { everyMs: HOUR_MS });

    await hub.restart(5.5 * HOUR_MS);
    await after(hub, 0, ['tick']);

    expect(await nextTick(hub)).toBe('2030-01-01T06:00:00.000Z');
  });

  it('keeps its next tick when it is set again with the same timing', async () => {
    const hub = await startHub({}, 'ada', 'bob');
    await schedule(hub, 'tick', { everyMs: HOUR_MS }, 'old');
    hub.clock.advance(HOUR_MS / 2);

    await schedule(hub, 'tick', { everyMs: HOUR_MS }, 'new');

    await after(hub, HOUR_MS / 2, ['new']);
    expect(await hub.api.deleteSchedule({ agent: 'ada', key: 'tick' })).toEqual({ existed: true });
    expect(await stored(hub)).toEqual([0, 0]);
  });

  it('fires for one time once, though it is set again afterwards', async () => {
    const hub = await startHub({}, 'ada', 'bob');
    const atMs = hub.clock.now() + 1000;
    await schedule(hub, 'once', { atMs });
    await after(hub, 1000, ['once']);

    await schedule(hub, 'once', { atMs });

    await hub.inTime(() => listed(hub)).toEqual([]);
    expect(await hub.waiting('bob')).toEqual(['once']);
  });

  it.each([
    ['skips', '30 2 * * *', '2030-03-30T12:00Z', ['03-31T01:00', '04-01T00:30']],
    ['repeats', '30 2 * * *', '2030-10-26T12:00Z', ['10-27T00:30', '10-28T01:30']],
    ['repeats', '0 * * * *', '2030-10-26T23:30Z', ['10-27T00:00', '10-27T01:00', '10-27T02:00']],
  ])('crosses the hour that daylight saving %s, with %s', async (_, cron, from, ticks) => {
    const hub = await startHub({}, 'ada', 'bob');
    hub.clock.advance(Date.parse(from) - hub.clock.now());
    await schedule(hub, 't', { cron, timeZone: 'Europe/Berlin' });

    for (const [index, tick] of ticks.entries()) {
      expect(await nextTick(hub)).toBe(`2030-${tick}:00.000Z`);
      await after(hub, Date.parse(`2030-${tick}Z`) - hub.clock.now(), Array(index + 1).fill('t'));
    }
  });

  it.each([
    [{}, /exactly one/],
    [{ cron: '* * * * *', everyMs: 1000 }, /exactly one/],
    [{ everyMs: 0 }, /every_ms/],
    [{ everyMs: 1000, timeZone: 'UTC' }, /time zone/],
    [{ cron: '61 * * * *' }, /not a cron expression.*61/],
    [{ cron: '2031-01-01T00:00:00' }, /not a cron expression/],
    [{ cron: '0 0 30 2 *' }, /never/],
    [{ cron: '@daily', timeZone: 'Mars/Olympus' }, /Mars/],
  ])('is refused with the timing %j', async (timing, cause) => {
    const hub = await startHub({}, 'ada', 'bob');

    await expect(schedule(hub, 'k', timing)).rejects.toEqual(failsWith('INVALID_ARGUMENT', cause));
  });

  it('is listed by agent and key, a page at a time', async () => {
    const hub = await startHub({}, 'ada', 'bob');
    const tick = { timing: { cron: '@daily' }, envelope: note('bob', 'x') };
    await hub.api.setSchedule({ ...tick, agent: 'bob', key: 'a' });
    for (const key of ['c', 'a b', 'b']) await hub.api.setSchedule({ ...tick, agent: 'ada', key });
    const names = ({ schedules }) => schedules.map(({ agent, key }) => `${agent}/${key}`);

    const first = await hub.api.listSchedules({ pageSize: 1 });
    const rest = await hub.api.listSchedules({ pageToken: first.nextPageToken });

    expect([names(first), names(rest)]).toEqual([['ada/a b'], ['ada/b', 'ada/c', 'bob/a']]);
    expect(names(await hub.api.listSchedules({ agent: 'bob' }))).toEqual(['bob/a']);
  });
});

describe('after a clock that was ahead is put right', () => {
  it('delays, retries and schedules go on from the present', async () => {
    const hub = await startHub({}, 'ada', 'bob', 'cy');
    await hub.restart(365 * DAY_MS);
    await later(hub, 'delayed', { delayMs: HOUR_MS });
    await schedule(hub, 'every', { everyMs: 2 * HOUR_MS });
    await schedule(hub, 'cron', { cron: '0 3 * * *' });
    await hub.send('cy', 'retried');
    const reader = await hub.open('cy');
    await reader.settle(await reader.take(), 'OUTCOME_RETRY', '', HOUR_MS);

    await hub.restart(-365 * DAY_MS);

    await hub.inTime(() => nextTick(hub), 1).toBe('2030-01-01T03:00:00.000Z');
    expect(await hub.waiting('bob')).toEqual([]);
    await after(hub, 3 * HOUR_MS, ['delayed', 'every', 'cron']);
    expect(texts(await (await hub.open('cy')).take())).toEqual(['retried']);
  });

  it('a tick that came early does not come again', async () => {
    const hub = await startHub({}, 'ada', 'bob');
    await schedule(hub, 'cron', { cron: '0 3 * * *' });
    await after(hub, 3 * HOUR_MS, ['cron']);

    await hub.restart(-600_000);

    await hub.inTime(() => nextTick(hub), 1).toBe('2030-01-02T03:00:00.000Z');
    expect(await hub.waiting('bob')).toEqual(['cron']);
  });
});

describe('a message that is backing off', () => {
  it("leaves its reader's window, and waits through a restart", async () => {
    const hub = await startHub({}, 'bob');
    for (const text of ['a', 'b', 'c']) await hub.send('bob', text);
    const first = await hub.open('bob', { maxMessages: 1 });

    await first.settle(await first.take(), 'OUTCOME_RETRY', 'busy', HOUR_MS);
    await first.settle(await first.take());
    expect(texts(await first.take())).toEqual(['c']);
    await hub.restart();
    expect(texts((await hub.api.pullMessages({ agent: 'bob' })).deliveries)).toEqual(['c']);
    const second = await hub.open('bob', { maxMessages: 1 });
    const next = await second.take();
    await second.settle(next);
    expect(texts([...next, ...(await second.rest())])).toEqual(['c']);
    hub.clock.advance(HOUR_MS);

    expect(await second.take()).toMatchObject([{ position: 1, attempt: 2 }]);
  });

  it('holds up its own conversation in a pool, and no other', async () => {
    const hub = await startHub({}, 'bob');
    for (const text of ['a1', 'a2', 'b1']) await hub.send('bob', text, { conversationId: text[0] });
    const member = await hub.open('bob', { mode: 'READ_MODE_SHARED', maxMessages: 1 });
    const handle = async (...how) => {
      const mail = await member.take();
      await member.settle(mail, ...how);
      return texts(mail)[0];
    };

    const before = [
      await handle('OUTCOME_RETRY', '', HOUR_MS),
      await handle(),
      await member.rest(),
    ];
    hub.clock.advance(HOUR_MS);

    expect([...before, await handle(), await handle()]).toEqual(['a1', 'b1', [], 'a1', 'a2']);
  });

  it('expires on time', async () => {
    const hub = await startHub({}, 'bob');
    await hub.send('bob', 'a', { options: { ttlMs: 1000 } });
    const reader = await hub.open('bob');

    await reader.settle(await reader.take(), 'OUTCOME_RETRY', '', DAY_MS);

    await hub
      .inTime(() => hub.deadLetters())
      .toMatchObject([{ reason: 'DEAD_LETTER_REASON_EXPIRED' }]);
  });
});

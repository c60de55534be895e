import { facilitated, NO_REPLY, RetryMessage } from '@entente/agent';
import { startPlatform } from '@entente/agent/testing';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { aborted, gate } from './support.js';

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;

let platform;
beforeAll(async () => void (platform = await startPlatform({ secure: true })));
afterAll(() => platform?.stop());

async function serve(name, handler, options = {}) {
  const agent = await platform.connect({ name, ...options });
  await agent.on('*', handler).start();
  return agent;
}

it('fires every tick and delay in order, and keeps the time through a restart', async () => {
  const heard = [];
  const agent = await serve('night', ({ text }) => void heard.push(text));
  const to = (content) => ({ receiver: 'night', content });
  await agent.schedules.set('tick', { everyMs: 6 * HOUR_MS }, to('tick'));
  await agent.send(to('noon'), { delayMs: 13 * HOUR_MS });
  await agent.send(to('tomorrow'), { delayMs: 25 * HOUR_MS });

  await platform.advance(DAY_MS);
  expect((await agent.schedules.list())[0].nextAt - platform.now()).toBeGreaterThan(5 * HOUR_MS);
  await platform.restart();
  await platform.advance(HOUR_MS);

  await expect.poll(() => heard).toEqual(['tick', 'tick', 'noon', 'tick', 'tick', 'tomorrow']);
  expect(await agent.schedules.delete('tick')).toBe(true);
});

it('backs a retry off for over a minute in all', async () => {
  const times = [];
  const agent = await serve('limited', () => {
    times.push(platform.now());
    throw new RetryMessage('429');
  });
  await agent.send({ receiver: 'limited' });

  await expect
    .poll(() => platform.advance(2000).then(() => times), { interval: 1 })
    .toHaveLength(5);

  expect(times[4] - times[0]).toBeGreaterThan(60_000);
});

it('ends times to live and deadlines, and leaves leases and credentials', async () => {
  const [started, release, asked] = [gate(), gate(), gate()];
  let runs = 0;
  const work = () => (runs++, started.open(), release.opened);
  await serve('pooled', work, { shared: true });
  const silent = await serve('silent', () => (asked.open(), NO_REPLY));
  await silent.advertise('ask-one');
  await platform.connect({ name: 'away' });
  const asker = await platform.connect();
  const slow = asker.ask({ receiver: 'pooled' }, { timeoutMs: Infinity });
  const brokered = asker
    .ask(facilitated('broker-one', { performative: 'ask-one' }), { timeoutMs: HOUR_MS })
    .catch((error) => error.name);
  await asker.send({ receiver: 'away', content: 'stale' }, { ttlMs: HOUR_MS });
  const dueAt = new Date(+platform.now() + HOUR_MS);
  const { id } = await silent.commitments.create({
    creditor: 'away',
    performative: 'request',
    dueAt,
  });
  await started.opened;
  await asked.opened;

  await platform.advance(2 * HOUR_MS);
  expect((await silent.commitments.get(id)).state).toBe('violated');
  await platform.advance(400 * DAY_MS);

  expect(await brokered).toBe('RefusalError');
  expect(await asker.directory.get('pooled')).toMatchObject({ online: true });
  release.open('done');
  expect([(await slow).content, runs]).toEqual(['done', 1]);
  const heard = [];
  await serve('away', ({ text }) => void heard.push(text));
  await asker.send({ receiver: 'away', content: 'fresh' });
  await expect.poll(() => heard).toEqual(['fresh']);
});

it('leaves agents working, whose own clocks have not moved', async () => {
  await platform.advance(DAY_MS);
  const expired = gate();
  const inner = await serve('inner', ({ text, replyBy }, { signal }) =>
    text === 'hang' ? aborted(signal).catch(expired.open) : replyBy - platform.now(),
  );
  const outer = await serve('outer', async () => (await outer.ask({ receiver: 'inner' })).content);
  const bidder = await platform.connect({ name: 'bidder' });
  await bidder.bid(() => ({ bid: 1, perform: () => 'built' })).start();

  const { content: leftMs } = await inner.ask({ receiver: 'outer' }, { timeoutMs: 10_000 });
  const contract = await outer.callForProposals({ receiver: 'bidder' }, { choose: ([bid]) => bid });
  await outer.send({ receiver: 'inner', content: 'hang' }, { ttlMs: 500 });

  expect(leftMs).toSatisfy((ms) => ms > 0 && ms <= 10_000);
  expect(contract.result.content).toBe('built');
  expect(await expired.opened).toMatchObject({ code: 'DEADLINE_EXCEEDED' });
  expect(await inner.commitments.record()).toMatchObject({ kept: 1, late: 0 });
  await expect(platform.advance(-1)).rejects.toThrow(RangeError);
});

it("ends a job's sleep and timeout, and not the lease of one that is at work", async () => {
  const [started, release] = [gate(), gate()];
  let runs = 0;
  const worker = await platform.connect({ name: 'patient', shared: true });
  worker.job('request', async (_, job) => {
    await job.step('work', () => (runs++, started.open(), release.opened));
    await job.sleep('rest', DAY_MS);
    return job.waitFor('word', { timeoutMs: DAY_MS }).catch(({ code }) => code);
  });
  await worker.start();
  const { tasks } = await platform.connect({ name: 'client' });
  const task = await tasks.start({ receiver: 'patient' });
  const openSteps = async () => (await tasks.get(task.id)).openSteps.map(({ name }) => name);

  await started.opened;
  for (let count = 0; count < 30; count++) await platform.advance(1000);
  release.open();
  for (const step of ['rest', 'word']) {
    await expect.poll(openSteps).toEqual([step]);
    await platform.advance(DAY_MS);
    expect(await openSteps()).not.toContain(step);
  }

  expect([(await task.result()).content, runs]).toEqual(['DEADLINE_EXCEEDED', 1]);
});

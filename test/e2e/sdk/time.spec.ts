import { RetryMessage } from '@entente/agent';
import { describe, expect, it } from 'vitest';
import { node } from '../../support/programs.js';
import { ENTENTE } from '../../support/replica.js';
import { aborted, gate, numbers, sharedPlatform } from './support.js';

const platform = sharedPlatform({}, undefined, { tasks: true, directory: true });

const entente = (...args) =>
  node([ENTENTE, ...args], { ENTENTE_SERVER: platform.deployment.server }).ended;
const json = async (...args) => JSON.parse((await entente(...args, '--json')).stdout);

async function listener(name, options = {}) {
  const heard = [];
  const agent = await platform.agent(name, options);
  await agent.on('tell', (message) => void heard.push(message)).start();
  return heard;
}

it('fires each timer and retry once, though the platform is killed meanwhile', async () => {
  const sender = await platform.agent('patient');
  const heard = await listener('sleeper');
  const attempts = [];
  sender.on('tell', ({ attempt }) => {
    if (attempts.push(attempt) === 1) throw new RetryMessage('busy');
  });
  await sender.start();
  await sender.send({ receiver: 'patient' });
  await sender.schedules.set(
    'last',
    { at: Date.now() + 2500 },
    { receiver: 'sleeper', content: 200 },
  );
  await Promise.all(
    numbers(200).map((n) => sender.send({ receiver: 'sleeper', content: n }, { delayMs: 10 * n })),
  );
  await expect.poll(() => heard.length).toBeGreaterThan(20);

  await platform.deployment.crash();
  await platform.deployment.start();

  await expect
    .poll(() => heard.map(({ content }) => content).sort((a, b) => a - b))
    .toEqual(numbers(201));
  await expect.poll(() => attempts).toEqual([1, 2]);
  await sender.send({ receiver: 'sleeper', content: 'plain' });
  await expect.poll(() => heard).toHaveLength(202);
  expect(heard[200].origin).toEqual(heard[201].origin);
});

describe('drain', () => {
  it("finishes a handler, while the pool's other mail goes to other members", async () => {
    const [started, release] = [gate(), gate()];
    const old = await platform.agent('crew', { shared: true, concurrency: 4 });
    old.on('*', async (_, { signal }) => (started.open(), await release.opened, signal.aborted));
    await old.start();
    const asker = await platform.agent();
    const slow = asker.ask({ receiver: 'crew' });
    await started.opened;

    const drained = old.drain();
    await Promise.all(numbers(3).map(() => asker.send({ receiver: 'crew' })));
    const heard = await listener('crew', { shared: true });
    await expect.poll(() => heard.map(({ attempt }) => attempt)).toEqual([1, 1, 1]);
    release.open();

    expect((await slow).content).toBe(false);
    await drained;
    expect(await old.closed).toBeUndefined();
  });

  it('keeps a successor waiting, so that no message is handled twice', async () => {
    const [started, release] = [gate(), gate()];
    const old = await platform.agent('solo');
    await old.on('tell', () => (started.open(), release.opened)).start();
    for (const content of ['running', 'queued']) await old.send({ receiver: 'solo', content });
    await started.opened;

    const drained = old.drain();
    await old.schedules.list();
    const successor = listener('solo');
    for (const _ of numbers(20)) await old.schedules.list();
    release.open();
    await drained;

    const heard = await successor;
    await expect.poll(() => heard.map(({ text }) => text)).toEqual(['queued']);
    expect(await old.closed).toBeUndefined();
  });

  it("finishes a job's step, and leaves the next to another worker", async () => {
    const [started, release] = [gate(), gate()];
    const work = async (name) => {
      const agent = await platform.agent('builder', { shared: true });
      agent.job('request', async (_, job) => [
        await job.step('first', async ({ signal }) => {
          started.open();
          await release.opened;
          return signal.aborted || name;
        }),
        await job.step('second', () => name),
      ]);
      await agent.start();
      return agent;
    };
    const old = await work('old');
    const task = await (await platform.agent('owner')).tasks.start({ receiver: 'builder' });
    await started.opened;

    const drained = old.drain();
    await work('new');
    release.open();
    await drained;

    expect((await task.result()).content).toEqual(['old', 'new']);
  });

  it('interrupts what outlasts its timeout, which stays for the next run', async () => {
    const started = gate();
    const agent = await platform.agent('endless');
    await agent.on('tell', (_, { signal }) => (started.open(), aborted(signal))).start();
    await agent.send({ receiver: 'endless' });
    await started.opened;

    await agent.drain({ timeoutMs: 50 });

    expect(await platform.waiting('endless')).toBe(1);
  });
});

describe('the commands', () => {
  it('send later, and list and delete schedules', async () => {
    const heard = await listener('alarmed');
    const agent = await platform.agent('planner');
    const timing = { cron: '0 3 * * *', timeZone: 'Asia/Tokyo' };
    const set = await agent.schedules.set('nightly', timing, { receiver: 'alarmed', content: 1 });

    await entente('send', '--delay', '1s', '(tell :receiver alarmed :content later)');

    expect(await agent.schedules.list()).toEqual([set]);
    expect(set).toMatchObject({ key: 'nightly', ...timing, message: { content: 1 } });
    expect(await json('schedules', 'list')).toMatchObject([
      { agent: 'planner', key: 'nightly', ...timing, nextAt: set.nextAt.toISOString() },
    ]);
    const remove = ['schedules', 'delete', 'nightly', '--agent', 'planner'];
    expect([(await entente(...remove)).status, (await entente(...remove)).status]).toEqual([0, 1]);
    expect((await entente('send', '--at', '2031-02-30T00:00Z', '(tell)')).status).toBe(2);
    await expect.poll(() => heard.map(({ text }) => text)).toEqual(['later']);
  });

  it('show saved state', async () => {
    const { state } = await platform.agent('keeper');
    await state.put('notes', 'a\nb');
    await state.setProperty('count', 2n ** 60n);

    expect(await json('state', 'list', '--as', 'keeper')).toEqual([
      { kind: 'node', name: 'notes', length: 3 },
      { kind: 'property', name: 'count', type: 'long', value: '1152921504606846976' },
    ]);
    const get = (name) => entente('state', 'get', name, '--as', 'keeper');
    expect((await get('notes')).stdout).toBe('a\nb');
    expect((await get('count')).stdout).toBe('1152921504606846976\n');
    expect(await get('other')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('other'),
    });
  });
});

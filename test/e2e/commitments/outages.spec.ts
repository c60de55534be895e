import { StatusError, TRANSPORT_SERVICE } from '@entente/contracts';
import { localClient } from '@entente/runtime';
import { describe, expect, it } from 'vitest';
import { fromService } from '../../support/services.js';
import { startWorld, stateOf } from './harness.mjs';

describe('a deadline blames nobody if it passes', () => {
  it('while the whole platform is stopped', async () => {
    const world = await startWorld();
    await world.ask('ignored before', 10);
    await world.ask('meanwhile', 10_000);
    await world.ask('ignored after', 60_000);
    world.clock.advance(11);
    await world.poll().toMatchObject({ 'ignored before': 'violated' });
    await world.stop();
    world.clock.advance(20_000);

    world.sharesProcess = true;
    await world.start();
    await world.ask('asked after', 10);
    for (let n = 0; n < 60; n++) {
      world.clock.advance(1000);
      await world.list();
    }

    await world.poll().toEqual({
      'ignored before': 'violated',
      meanwhile: 'cancelled',
      'ignored after': 'violated',
      'asked after': 'violated',
    });
    expect((await world.list())[1].reason).toMatch(/the platform was away/);
  });

  it('while the one process that holds the platform stands still', async () => {
    const world = await startWorld({}, undefined, (one) => (one.sharesProcess = true));
    await world.ask('q', 10_000);
    await world.poll().toEqual({ q: 'perform-action' });

    world.clock.advance(3_600_000);

    await world.poll().toEqual({ q: 'cancelled' });
  });

  it('while the transport does not answer', async () => {
    const world = await startWorld();
    let [isDown, refusals] = [false, 0];
    await world.stop();
    await world.start((transport) => ({
      ...transport,
      async getWatermark(...args) {
        if (!isDown) return transport.getWatermark(...args);
        refusals++;
        throw new StatusError('UNAVAILABLE', 'down');
      },
    }));
    await world.ask('q', 1000);
    await world.poll().toEqual({ q: 'perform-action' });

    isDown = true;
    world.clock.advance(5000);
    await world.poll(() => refusals).toBeGreaterThan(0);
    isDown = false;

    await world.poll().toEqual({ q: 'cancelled' });
  });

  it("while the debtor's proxy is down", async () => {
    const world = await startWorld({}, undefined, (one) => (one.isOpenMode = true));
    const proxy = localClient(TRANSPORT_SERVICE, world.hub.handlers, fromService('secure-proxy'));
    await proxy.setProtection({ name: 'bob', revision: 1 });
    await world.ask('held', 1000);
    await world.ask('ignored', 1000, 'cy');
    await world.poll().toEqual({ held: 'perform-action', ignored: 'perform-action' });

    world.clock.advance(1001);

    await world.poll().toEqual({ held: 'cancelled', ignored: 'violated' });
  });
});

it('gives the default time to a question whose reply-by has passed already', async () => {
  const world = await startWorld();
  for (const label of ['prompt', 'ignored']) await world.ask(label, -86_400_000);
  world.clock.advance(100);
  await world.reply('prompt');
  world.clock.advance(60_000);

  await world.poll().toEqual({ prompt: 'fulfilled', ignored: 'violated' });
});

it('makes no second commitment for a create that is retried after its action has run', async () => {
  const world = await startWorld();
  const dueAtMs = world.clock.now() + 1000;
  const request = { action: 'work', shared: false, dueAtMs, idempotencyKey: 'once' };
  const { id } = await world.create(request);
  await world.run(id, {});
  world.clock.advance(2000);

  expect(await world.create(request)).toMatchObject({ id });
  expect((await world.list()).map(stateOf)).toEqual(['fulfilled']);
  expect((await world.create({ agent: 'cy', idempotencyKey: 'once' })).id).not.toBe(id);
});

it('stops a dependant that recurs with its guard', async () => {
  const world = await startWorld();
  const work = { action: 'work', shared: false };
  const stop = { atMs: world.clock.now() + 1500 };
  const guard = await world.create({
    ...work,
    act: 'guard',
    events: { perform: { everyMs: 1000 }, stop },
  });
  const { id } = await world.create({
    ...work,
    act: 'dependant',
    events: { perform: { guardId: guard.id } },
  });
  world.clock.advance(1001);
  await world.poll(() => world.pull()).toEqual(['guard']);
  await world.run(guard.id, {});
  expect(stateOf(await world.run(id, {}))).toBe('started');

  world.clock.advance(500);

  await world.poll().toEqual({ guard: 'fulfilled', dependant: 'fulfilled' });
});

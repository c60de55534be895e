import { readFileSync } from 'node:fs';
import { COMMITMENT_MIGRATIONS, COMMITMENT_SCHEMA } from '@entente/commitment';
import { ManualClock } from '@entente/runtime/testing';
import { migrate, openDatabase } from '@entente/store';
import { describe, expect, it } from 'vitest';
import { failsWith, startWorld, state, stateOf } from './harness.mjs';

const HOUR_MS = 3_600_000;
const WORK = { action: 'work', shared: false };
const schedule = (world, act, events, more) => world.create({ ...WORK, act, events, ...more });
const offered = (world, api) => world.poll(() => world.pull({}, api));

describe('a scheduled action', () => {
  it('waits for its turn, however long its agent is busy or away', async () => {
    const world = await startWorld();
    const perform = { atMs: world.clock.now() + 1000 };
    for (const act of ['first', 'second']) await schedule(world, act, { perform });
    await schedule(world, 'after', { perform: { guardId: 2 } });
    world.clock.advance(HOUR_MS);
    await world.restart();
    await offered(world).toEqual(['first', 'second']);

    for (const id of [1, 2, 3]) {
      world.clock.advance(70_000);
      await world.run(id);
    }

    expect(await world.api.getDebtorRecord({ debtor: 'bob' })).toMatchObject({ kept: 3 });
  });

  it('runs again if it defers, and is violated a default deadline after it throws', async () => {
    const world = await startWorld();
    await schedule(world, 'once', { perform: { atMs: world.clock.now() + 10 } });
    world.clock.advance(11);
    await offered(world).toEqual(['once']);

    expect(await world.run(1, { status: 8765 })).toMatchObject({ dueAtMs: 0 });
    expect(await world.run(1, { raised: true })).toMatchObject({
      dueAtMs: world.clock.now() + 60_000,
    });
    world.clock.advance(60_001);

    await world.poll().toEqual({ once: 'violated' });
  });

  it('recurs after a success or a throw, until its stop event fulfils it', async () => {
    const world = await startWorld();
    await schedule(world, 'tick', {
      perform: { everyMs: 100 },
      stop: { atMs: world.clock.now() + 1000 },
    });
    for (const raised of [false, true, false]) {
      world.clock.advance(101);
      await offered(world).toEqual(['tick']);
      expect(stateOf(await world.run(1, { raised }))).toBe('started');
    }

    world.clock.advance(1000);

    await world.poll().toEqual({ tick: 'fulfilled' });
  });

  it('is the same as another only if all its terms are', async () => {
    const world = await startWorld();
    const atMs = world.clock.now() + HOUR_MS;
    const variants = [
      {},
      { parameters: { a: '1', b: '2' } },
      { parameters: { a: '1', b: 'two' } },
      { action: 'other' },
      { dueAtMs: atMs },
      { events: { perform: { atMs } } },
      { events: { perform: { atMs: atMs + 1 } } },
      { events: { perform: { everyMs: 1000 } } },
    ];
    const createAll = async () => {
      const ids = [];
      for (const variant of variants) ids.push((await world.create({ ...WORK, ...variant })).id);
      return ids;
    };

    expect(await createAll()).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);
    world.clock.advance(5);
    expect(await createAll()).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);
  });

  it('is refused if it could never run', async () => {
    const world = await startWorld();
    const [soon, later] = [1000, 2000].map((ms) => ({ atMs: world.clock.now() + ms }));
    for (const fields of [
      { events: { perform: later }, dueAtMs: soon.atMs },
      { events: { start: later, stop: soon } },
      { events: { perform: { everyMs: 5000 }, violation: later } },
    ])
      await expect(world.create({ ...WORK, ...fields })).rejects.toEqual(
        failsWith('INVALID_ARGUMENT', /could never run/),
      );

    const [idle, done] = [await world.create(), await world.create({ action: 'work' })];
    await world.run(done.id);
    for (const { id } of [idle, done])
      await expect(schedule(world, 'after', { perform: { guardId: id } })).rejects.toEqual(
        failsWith('FAILED_PRECONDITION'),
      );
  });

  it('is cancelled once its made-up name has been gone for a day', async () => {
    const world = await startWorld();
    await schedule(world, 'stays');
    await schedule(world, 'orphan', null, { agent: 'anon-gone' });

    const afterHours = async () => {
      world.clock.advance(5 * HOUR_MS);
      return world.states();
    };

    await world.poll(afterHours).toEqual({ stays: 'perform-action', orphan: 'cancelled' });
    const { createdAtMs, endedAtMs } = (await world.list())[1];
    expect(endedAtMs - createdAtMs).toBeGreaterThan(24 * HOUR_MS);
  });

  it('stays with the worker that has it through an outage that outlasts its deadline', async () => {
    const world = await startWorld();
    await schedule(world, 'long', null, { dueAtMs: world.clock.now() + 60_000 });
    const lease = { agent: 'bob', id: 1, leaseId: 'first' };
    await world.api.beginExecution(lease);
    await world.stop();
    world.clock.advance(HOUR_MS);
    await world.start();

    expect(await world.pull()).toEqual([]);
    expect(stateOf((await world.api.finishExecution(lease)).commitment)).toBe('fulfilled');
  });

  it("passes to its name's first holder in secure mode, and still runs in open mode", async () => {
    const world = await startWorld({}, undefined, (one) => (one.isOpenMode = true));
    const tick = {
      agent: 'bob',
      creditor: 'ann',
      performative: 'perform',
      ...WORK,
      act: 'tick',
      events: { perform: { everyMs: HOUR_MS } },
    };
    await world.api.createCommitment(tick);
    await schedule(world, 'old');
    await world.api.setNotices({ agent: 'ann', states: [state('fulfilled')] });

    await world.restart(false);
    const [ann, bob] = [await world.holder('ann', 1), await world.holder('bob', 2)];
    expect(await bob.createCommitment(tick)).toMatchObject({ created: false });
    expect(await world.pull({}, bob)).toEqual(['old']);
    expect((await ann.listCommitments({})).commitments).toHaveLength(2);
    await world.run(2, {}, bob);
    await world.poll(() => world.mail('ann', 'tell')).toHaveLength(1);
    await bob.createCommitment({ ...tick, act: 'new', events: null });
    await ann.send('request', 'bob', { replyWith: 'q' });
    await world.poll(() => world.list()).toHaveLength(4);

    await world.restart(true);
    expect(await world.pull()).toEqual(['new']);
    expect(await world.api.createCommitment(tick)).toMatchObject({ created: false });
    await world.api.setNotices({ agent: 'bob', states: [state('fulfilled')] });
    await world.reply('q');
    await world.poll(() => world.mail('bob', 'tell')).toHaveLength(1);
    expect(await world.api.getDebtorRecord({ debtor: 'bob' })).toMatchObject({ kept: 2 });

    await world.restart(false);
    expect(await world.pull({}, await world.holder('bob', 3))).toEqual([]);
    world.clock.advance(60_000);
    await world.poll().toMatchObject({ tick: 'cancelled', new: 'cancelled' });
  });
});

it('opens and runs what was stored in the first format', async () => {
  const file = new URL('../../../fixtures/commitments/format-1.json', import.meta.url);
  const tables = JSON.parse(readFileSync(file, 'utf8'));
  const world = await startWorld({}, undefined, async (one) => {
    one.clock = new ManualClock(JSON.parse(tables.commitments.at(-1).body).createdAtMs + 1000);
    const database = await openDatabase(one.location, COMMITMENT_SCHEMA);
    await migrate(database, COMMITMENT_MIGRATIONS.slice(0, 1));
    await database.transaction(async (transaction) => {
      await transaction.query('DELETE FROM commitment.head');
      for (const [table, rows] of Object.entries(tables))
        for (const row of rows) {
          const places = Object.keys(row).map((_, index) => `$${index + 1}`);
          await transaction.query(
            `INSERT INTO commitment.${table} VALUES (${places.join()})`,
            Object.values(row),
          );
        }
    });
    await database.close();
  });

  expect(await world.api.getDebtorRecord({ debtor: 'bob' })).toMatchObject({ kept: 1, failed: 0 });
  expect(await schedule(world, 'tick', { perform: { everyMs: 60_000 } })).toMatchObject({ id: 5 });
  expect(await schedule(world, 'now', null, { parameters: { item: 'bolt' } })).toMatchObject({
    id: 3,
  });
  world.clock.advance(2 * HOUR_MS);

  await offered(world).toEqual(['now', 'later', 'tick']);
  expect(stateOf(await world.run(3))).toBe('fulfilled');
  const { counted, stored } = await world.sizes();
  expect(counted).toEqual(stored);
});

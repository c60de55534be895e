import { describe, expect, it } from 'vitest';
import { failsWith, startBook } from './harness.mjs';

const brief = (events) =>
  events.map(({ kind, description }) => `${kind.replace(/.*_/, '')} ${description.name}`);

describe('promise 6: a watch', () => {
  it('shows entries as they enter and leave its query, and resumes from any cursor', async () => {
    const book = await startBook();
    const query = { conditions: [{ field: 'type', equals: 'scale' }] };
    const events = await book.watch({ query });
    await book.register('a', { type: 'scale' });
    await book.register('a', { type: 'scale' });
    await book.register('b', { type: 'clerk' });
    await book.api.modifyDescription({ name: 'a', version: '2' });
    await book.api.modifyDescription({ name: 'b', type: 'scale' });
    await book.api.modifyDescription({ name: 'a', type: 'clerk' });
    await book.api.deregisterDescription({ name: 'b' });
    const all = ['ADDED a', 'CHANGED a', 'ADDED b', 'REMOVED a', 'REMOVED b'];
    await expect.poll(() => brief(events())).toEqual(all);

    await book.stop();
    await book.start();
    const resumed = await book.watch({ query, cursor: events()[1].cursor });

    await expect.poll(() => brief(resumed())).toEqual(all.slice(2));
  });

  it('says when its cursor is too old or from the future, and goes on from a search', async () => {
    const book = await startBook({ directoryHistory: '1KiB' });
    for (let n = 0; n < 10; n++) await book.register(`agent-${n}`);

    await book
      .inTime(() => book.watch({ cursor: 0 }).catch((error) => error))
      .toEqual(failsWith('OUT_OF_RANGE', /too old/));
    await expect(book.watch({ cursor: 11 })).rejects.toEqual(failsWith('OUT_OF_RANGE', /ahead/));
    const { cursor } = await book.api.searchDescriptions({});
    await book.register('late');
    const events = await book.watch({ cursor });
    await expect.poll(() => brief(events())).toEqual(['ADDED late']);
  });
});

describe('presence', () => {
  const isOnline = async (book, name) => (await book.get(name)).online;

  it('lasts while any run renews its lease, and renewing is no event', async () => {
    const book = await startBook();
    const events = await book.watch();
    const dying = await book.open('ann', 'dying');
    await book.open('ann', 'living');
    dying.hangUp();
    const renew = (runId) => book.api.renewPresence({ name: 'ann', runId });
    for (let round = 0; round < 4; round++) {
      book.clock.advance(5000);
      await renew('living');
    }
    await expect.poll(async () => (await book.control('ann', 'RESET')).runs).toBe(1);
    await expect(renew('dying')).rejects.toEqual(failsWith('NOT_FOUND'));
    expect(await isOnline(book, 'ann')).toBe(true);
    const { cursor } = await book.api.searchDescriptions({});
    await renew('living');
    const renewedAtMs = book.clock.now();

    await book.inTime(() => isOnline(book, 'ann')).toBe(false);

    expect(book.clock.now() - renewedAtMs).toBeGreaterThanOrEqual(10_000);
    await expect
      .poll(() => events().at(-1))
      .toMatchObject({ cursor: cursor + 1, description: { online: false } });
  });

  it('gives a run time to come back after the directory was down', async () => {
    const book = await startBook();
    await book.open('ann', 'run');
    await book.stop();
    book.clock.advance(60_000);
    await book.start();
    book.clock.advance(1000);
    await book.register('marker');
    await book.register('second-marker');

    expect(await isOnline(book, 'ann')).toBe(true);
  });

  it('ends on time a lease that was given a command just after the clock stepped back', async () => {
    const book = await startBook();
    await book.open('ann', 'run');
    book.clock.advance(-365 * 86_400_000);
    await book.control('ann', 'RESET');
    await book.stop();
    await book.start();

    await book.inTime(() => isOnline(book, 'ann')).toBe(false);

    expect(book.clock.elapsed()).toBeLessThan(600_000);
  });

  it('keeps commands for a run that is cut off, and gives none to a later run', async () => {
    const book = await startBook();
    const commandsOf = ({ responses }) =>
      responses.flatMap(({ commands }) =>
        commands.map(({ command }) => command.replace(/.*_/, '')),
      );
    (await book.open('ann', 'first')).hangUp();
    await book.control('ann', 'RESET');
    await book.control('ann', 'QUIT');

    const back = await book.open('ann', 'first');
    expect(commandsOf(back)).toEqual(['RESET', 'QUIT']);
    expect(await book.names()).toEqual([]);

    const later = await book.open('ann', 'second');
    await book.control('ann', 'INITIALISE');
    await expect.poll(() => commandsOf(later)).toEqual(['INITIALISE']);
    await book.api.closePresence({ name: 'ann', runId: 'second' });
    await expect(book.control('ann', 'RESET')).rejects.toEqual(
      failsWith('FAILED_PRECONDITION', /not running/),
    );
    await expect(book.control('ann', 'MOVE')).rejects.toEqual(
      failsWith('FAILED_PRECONDITION', /not movable/),
    );
  });
});

it('lets other work in during a search through many templates', async () => {
  const book = await startBook();
  const advertisements = Array.from(
    { length: 1000 },
    (_, n) => `(ask :content (price ${n}) :a (b c d e f g))`,
  );
  await Promise.all(
    Array.from({ length: 50 }, (_, n) => book.register(`shop-${n}`, { advertisements })),
  );
  let turns = 0;
  let next = setImmediate(function count() {
    turns++;
    next = setImmediate(count);
  });

  const names = await book.names({ capability: '(ask :content (price 999) :a ?any)' });
  clearImmediate(next);

  expect(names).toHaveLength(50);
  expect(turns).toBeGreaterThan(1);
});

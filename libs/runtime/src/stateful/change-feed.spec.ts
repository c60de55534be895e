import { StatusError } from '@entente/contracts';
import { migrate, openDatabase } from '@entente/store';
import { scratchStore } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { withStoreErrors } from './database.js';
import { ChangeFeed, EventTable, HeadRow } from './index.js';

const TABLES = `
  CREATE TABLE toy.head (position BIGINT NOT NULL, event_bytes BIGINT NOT NULL);
  INSERT INTO toy.head VALUES (0, 0);
  CREATE TABLE toy.events (position BIGINT PRIMARY KEY, bytes_before BIGINT NOT NULL, event TEXT NOT NULL);`;
const HEAD = new HeadRow('toy.head', { position: 'position', eventBytes: 'event_bytes' });
const EVENTS = new EventTable('toy.events');

async function startFeed() {
  const { location, remove } = await scratchStore();
  const database = await openDatabase(location, 'toy');
  onTestFinished(() => database.close().then(remove));
  await migrate(database, [{ sql: TABLES }]);
  const stopper = new AbortController();
  const stoppingError = () => new StatusError('UNAVAILABLE', 'stopping');
  const reads = [];
  const feed = new ChangeFeed(
    { database, stopping: stopper.signal, stoppingError },
    {
      last: async () => (await HEAD.read(withStoreErrors(database))).position,
      after: (cursor) => reads.push(cursor) && EVENTS.after(database, cursor),
      cursorOf: ({ position }) => position,
      flag: '--toy-history',
      advice: 'list again',
    },
  );
  const write = (work) =>
    database.transaction(async (transaction) => {
      const head = await HEAD.lock(transaction);
      await work(transaction, head);
      await HEAD.save(transaction, head);
    });
  const add = () => write((one, head) => EVENTS.append(one, head, [{ position: ++head.position }]));
  const follow = (cursor) => feed.follow(cursor, new AbortController().signal);
  return { feed, database, stopper, reads, write, add, follow };
}

const failsWith = (code, text) => ({ code, message: expect.stringContaining(text) });

it('finds by a poll what nobody told it, and reads it once for all who keep up', async () => {
  const { feed, reads, add, follow } = await startFeed();
  const watchers = [follow(0).next(), follow(0).next()];
  await add();
  await add();
  await feed.poll();

  for (const { value } of await Promise.all([...watchers, follow(0).next()]))
    expect(value).toEqual([{ position: 1 }, { position: 2 }]);
  expect(reads).toEqual([0]);
});

it('refuses a cursor that has been trimmed away, or that is ahead', async () => {
  const { feed, write, add } = await startFeed();
  for (let count = 0; count < 3; count++) await add().then(() => feed.poll());
  expect(await feed.startOf(0)).toBe(0);
  await write((transaction, head) => EVENTS.trim(transaction, head, 1));

  await expect(feed.startOf(0)).rejects.toMatchObject(failsWith('OUT_OF_RANGE', '--toy-history'));
  await expect(feed.startOf(4)).rejects.toMatchObject(failsWith('OUT_OF_RANGE', 'ahead'));
  expect([await feed.startOf(2), await feed.startOf(undefined)]).toEqual([2, 3]);
});

it('cuts off a watch from a lost history, and serves the new one', async () => {
  const { feed, write, add, follow } = await startFeed();
  await add();
  const lost = follow(await feed.startOf(undefined)).next();
  lost.catch(() => {});
  const restoreAt = (position) =>
    write((transaction, head) => EVENTS.clear(transaction).then(() => (head.position = position)));
  await restoreAt(1000);
  await feed.poll();
  await expect(lost).rejects.toMatchObject(failsWith('OUT_OF_RANGE', 'restore'));

  await restoreAt(500);
  const next = follow(await feed.startOf(undefined)).next();
  await add().then(() => feed.poll());
  expect((await next).value).toEqual([{ position: 501 }]);
});

it('ends its watches when the replica stops', async () => {
  const { stopper, follow } = await startFeed();
  const next = follow(0).next();
  stopper.abort();

  await expect(next).rejects.toMatchObject(failsWith('UNAVAILABLE', 'stopping'));
});

it('ends its watches when it cannot read the store', async () => {
  const { feed, database, follow } = await startFeed();
  const next = follow(0).next();
  await database.transaction((transaction) => transaction.script('DROP TABLE toy.head'));

  await Promise.all(
    [feed.poll(), next].map((call) => expect(call).rejects.toMatchObject({ code: 'UNAVAILABLE' })),
  );
});

import { invalid, StatusError } from '@entente/contracts';
import { openDatabase } from '@entente/store';
import { scratchFolder } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { testContext } from '../../test/context.js';
import { CommitQueue } from './commit-queue.js';

async function startQueue() {
  const { location, remove } = await scratchFolder();
  const database = await openDatabase(location, 'shop');
  onTestFinished(() => database.close().then(remove));
  await database.transaction((one) => one.script('CREATE TABLE shop.items (name TEXT)'));
  const { log, logs } = testContext(location);
  const begun = [];
  const queue = new CommitQueue(database, log, {
    storeName: 'the shelf',
    maxQueued: 3,
    maxOperationsPerCommit: 2,
    stoppingError: () => new StatusError('UNAVAILABLE', 'closing time'),
    begin: (transaction, keys) => (begun.push(keys.join('')), transaction),
  });
  const add = (name) =>
    queue.run((one) => one.query('INSERT INTO shop.items VALUES ($1)', [name]), [name]);
  const stored = async () =>
    (await database.query('SELECT name FROM shop.items')).map(({ name }) => name).join('');
  return { queue, add, stored, begun, logs };
}

const outcomesOf = (calls) =>
  Promise.all(
    calls.map((call) =>
      call.then(
        () => 'ok',
        ({ code }) => code,
      ),
    ),
  );

it('shares commits, within its bounds, and finishes what is queued when it closes', async () => {
  const { queue, add, stored, begun } = await startQueue();

  const outcomes = outcomesOf([...'abcd'].map(add));
  await queue.close();

  expect(await outcomes).toEqual(['ok', 'ok', 'ok', 'UNAVAILABLE']);
  expect([begun, await stored()]).toEqual([['ab', 'c'], 'abc']);
  await expect(add('e')).rejects.toThrow('closing time');
});

it('lets one operation refuse, but fails a whole commit for any other error', async () => {
  const { queue, add, stored, logs } = await startQueue();
  const failing = (error) => queue.run(() => Promise.reject(error));

  expect(await outcomesOf([add('a'), failing(invalid('no'))])).toEqual(['ok', 'INVALID_ARGUMENT']);
  for (const name of 'bc')
    expect(await outcomesOf([add(name), failing(new Error('disk'))])).toEqual([
      'UNAVAILABLE',
      'UNAVAILABLE',
    ]);
  expect(queue.isFailing).toBe(true);
  await add('d');

  expect([queue.isFailing, await stored()]).toEqual([false, 'ad']);
  expect(logs.map(({ msg }) => msg)).toEqual(['the shelf failed', 'the shelf works again']);
});

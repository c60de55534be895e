import { setImmediate } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { FairQueue } from './fair-queue.js';

it('does one thing at a time, for each address in turn, whether or not it fails', async () => {
  const [turns, events] = [new FairQueue(), []];
  const work = async (name) => {
    events.push(name);
    await setImmediate();
    events.push('end');
    if (name === 'a2') throw new Error('failed');
  };

  await Promise.allSettled(
    ['a1', 'a2', 'a3', 'a4', 'b1'].map((name) => turns.take(name[0], () => work(name))),
  );
  await turns.take('c', () => work('c1'));

  expect(events.join(' ')).toBe('a1 end a2 end b1 end a3 end a4 end c1 end');
});

it('refuses the address that has too many waiting, and no other', async () => {
  const turns = new FairQueue();
  const take = (address) => turns.take(address, async () => address).catch(String);

  const results = await Promise.all([...Array(1002).fill('flood'), 'calm'].map(take));

  expect(results.slice(-3)).toEqual([
    'flood',
    'Error: 1000 logins from flood are waiting; try again later',
    'calm',
  ]);
});

import { expect, it } from 'vitest';
import { Pacer } from './pacer.js';

it('lets responses go in order, and leaves for the next turn those that find this one full', async () => {
  const pacer = new Pacer();
  const events = [];
  setImmediate(() => events.push('next turn'));

  await Promise.all(
    [3000, 3000, 10_000, 0, 1].map((count) => pacer.admit(count).then(() => events.push(count))),
  );

  expect(events).toEqual([3000, 3000, 'next turn', 10_000, 0, 1]);
});

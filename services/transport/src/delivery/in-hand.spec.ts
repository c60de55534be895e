import { expect, it } from 'vitest';
import { InHand } from './in-hand.js';

it('counts a retry once, and prunes it in its place', () => {
  const inHand = new InHand();
  for (const position of [2, 4, 5, 3, 4, 1]) inHand.add(position, 10 ** position);
  inHand.prune(5, (position) => position === 3);

  expect([1, 2, 3, 4, 5].filter((position) => inHand.has(position))).toEqual([3, 5]);
  expect([inHand.count, inHand.bytes]).toEqual([2, 101_000]);
});

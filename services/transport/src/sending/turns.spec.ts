import { expect, it } from 'vitest';
import { Turns } from './turns.js';

it("lets a sender that comes late pass another's backlog, and keeps each one's order", () => {
  const turns = new Turns();
  for (const item of ['a1', 'a2', 'a3', 'a4', 'a5']) turns.add('a', item);
  const take = (count) => turns.takeWhile((_, index) => index < count);
  expect(take(1)).toEqual(['a1']);

  for (const item of ['b1', 'b2']) turns.add('b', item);
  expect(take(1)).toEqual(['a2']);
  turns.putBack('a', 'a2');

  expect(take(9)).toEqual(['b1', 'a2', 'b2', 'a3', 'a4', 'a5']);
  expect(turns.isEmpty).toBe(true);
});

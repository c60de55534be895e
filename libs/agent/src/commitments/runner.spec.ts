import { expect, it } from 'vitest';
import { nextToRun } from './runner.js';
import type { Commitment } from './types.js';

const one = (id: number, priority: number, flags: string[] = [], parameters = {}) =>
  ({ id, priority, flags, parameters }) as Commitment;

it('takes the highest priority, then the oldest', () => {
  expect(nextToRun([one(3, 20), one(1, 10), one(2, 20)]).id).toBe(2);
});

it('passes over those that have had their turn, until all have', () => {
  expect(nextToRun([one(1, 20, ['marked']), one(2, 10)]).id).toBe(2);
  expect(nextToRun([one(1, 20, ['marked']), one(2, 10, ['marked'])]).id).toBe(1);
});

it('asks the chooser only when there is a choice, and lets it decline', () => {
  const fail = () => expect.unreachable();
  expect(nextToRun([one(1, 10)], fail).id).toBe(1);
  expect(nextToRun([one(1, 20), one(2, 10)], (all) => all[1]).id).toBe(2);
  expect(nextToRun([one(1, 20), one(2, 10)], () => undefined).id).toBe(1);
  expect(() => nextToRun([one(1, 20), one(2, 10)], () => one(9, 0))).toThrow('one of the');
});

it('switches to what is more specific, and not round in a circle', () => {
  const to = (ids: string) => ({ 'yields-to': ids });
  expect(nextToRun([one(1, 10, [], to('2 7')), one(2, 10, [], to('1 3')), one(3, 10)]).id).toBe(3);
});

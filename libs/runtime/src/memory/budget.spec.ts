import { expect, it } from 'vitest';
import { MemoryBudget } from './budget.js';

const MIB = 2 ** 20;

function fullBudget() {
  const budget = new MemoryBudget(MIB, 10 * MIB);
  const granted = [];
  const ask = (name, bytes) => {
    const share = budget.share(() => granted.push(name));
    share.holdOrQueue(bytes);
    return share;
  };
  return { budget, granted, ask, holder: ask('holder', 8 * MIB) };
}

it('grants in order of asking, even if a later share would fit', () => {
  const { budget, granted, ask, holder } = fullBudget();
  ask('first', 5 * MIB);
  ask('second', MIB);
  ask('third', 5 * MIB);
  expect(granted).toEqual([]);

  holder.release();

  expect([granted, budget.usedBytes]).toEqual([['first', 'second'], 6 * MIB]);
});

it('lets small shares pass large ones that wait', () => {
  const { ask } = fullBudget();
  expect([ask('large', 5 * MIB).isWaiting, ask('small', 100).isWaiting]).toEqual([true, false]);
});

it('lets what exceeds the whole limit go alone, and moves on when a waiter leaves', () => {
  const { granted, ask, holder } = fullBudget();
  const leaver = ask('leaver', 5 * MIB);
  const fitting = ask('fitting', MIB);
  ask('huge', 50 * MIB);

  leaver.release();
  holder.release();
  expect(granted).toEqual(['fitting']);
  fitting.release();
  expect(granted).toEqual(['fitting', 'huge']);
});

it('has two that both want to grow take turns', () => {
  const { ask, holder } = fullBudget();
  const other = ask('other', 2 * MIB);

  holder.holdOrQueue(9 * MIB);
  other.holdOrQueue(9 * MIB);

  expect([holder.isWaiting, other.isWaiting]).toEqual([false, true]);
});

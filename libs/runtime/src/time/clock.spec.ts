import { expect, it, onTestFinished, vi } from 'vitest';
import { ManualClock } from '../../test/context.js';
import { every, systemClock } from '../index.js';

it("waits out a delay longer than Node's timers take", () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const callback = vi.fn();
  systemClock.after(2 ** 32, callback);
  vi.advanceTimersByTime(2 ** 32 - 1);
  expect(callback).not.toHaveBeenCalled();
  vi.advanceTimersByTime(1);
  expect(callback).toHaveBeenCalledOnce();
});

it('never overlaps repeated work, nor repeats it once cancelled', async () => {
  const clock = new ManualClock();
  const finishes = [];
  const cancel = every(clock, 10, () => new Promise((resolve) => finishes.push(resolve)));
  for (let step = 0; step < 3; step++) clock.advance(10);
  expect(finishes).toHaveLength(1);

  finishes[0]();
  await expect.poll(() => (clock.advance(10), finishes.length)).toBe(2);
  cancel();
  finishes[1]();
  await new Promise(setImmediate);
  clock.advance(10);

  expect(finishes).toHaveLength(2);
});

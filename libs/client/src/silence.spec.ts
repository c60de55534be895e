import { expect, it } from 'vitest';
import { SilenceTimer } from './silence.js';

function timerOf(limitMs) {
  let nowMs = 0;
  const timer = new SilenceTimer(limitMs, () => nowMs);
  const failAfter = (ms) => ((nowMs += ms), timer.isOverAfterFailure());
  return { timer, failAfter };
}

it('runs out once attempts have failed for the whole time', () => {
  const { failAfter } = timerOf(3000);

  expect([1000, 1000, 999, 1].map(failAfter)).toEqual([false, false, false, true]);
});

it('does not count the time in which an attempt was moving data', () => {
  const { failAfter } = timerOf(30_000);

  expect([600_000, 600_000, 1000].map(failAfter)).toEqual([false, false, false]);
});

it('starts again when the platform has answered', () => {
  const { timer, failAfter } = timerOf(3000);
  failAfter(2000);

  timer.reset();

  expect([2000, 1000].map(failAfter)).toEqual([false, true]);
});

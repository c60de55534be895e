import { expect, it } from 'vitest';
import { ManualClock } from '../../test/context.js';
import { Aging } from '../index.js';

const HOUR_MS = 3_600_000;

it('catches up with a short gap, and believes a long one only after a day', () => {
  const clock = new ManualClock();
  const lagsAfter = (gapHours, hours) => {
    const aging = new Aging(clock);
    let agedMs = clock.now() - gapHours * HOUR_MS;
    for (let hour = 0; hour < hours; hour++) {
      clock.advance(HOUR_MS);
      agedMs = aging.advance(agedMs);
    }
    return (clock.now() - agedMs) / HOUR_MS;
  };

  expect([lagsAfter(3, 2), lagsAfter(3, 3), lagsAfter(-50, 1)]).toEqual([1, 0, 0]);
  expect([lagsAfter(9000, 24), lagsAfter(9000, 25)]).toEqual([8976, 0]);
});

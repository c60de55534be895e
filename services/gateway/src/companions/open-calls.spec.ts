import { expect, it } from 'vitest';
import { OpenCalls } from './open-calls.js';

it("closes an earlier call once it is answered or past the limit, and never a listener's latest", async () => {
  const [timers, closed] = [[], []];
  const clock = { after: (_, run) => (timers.push(run), () => {}) };
  const calls = new OpenCalls(clock, 2, () => {});
  const never = new Promise(() => {});
  const keep = (name, port, answered = never) =>
    calls.keep(
      { host: 'h', port },
      { close: () => closed.push(name) },
      { answered, closed: never },
    );

  keep('latest', 1, Promise.resolve());
  keep('oldest', 2);
  keep('answered', 2, Promise.resolve());
  keep('awaited', 2);
  await expect.poll(() => timers).toHaveLength(1);
  timers[0]();
  expect(closed).toEqual(['answered']);

  keep('newest', 2);
  expect(closed).toEqual(['answered', 'oldest']);
});

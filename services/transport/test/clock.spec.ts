import { expect, it } from 'vitest';
import { startHub } from './harness.mjs';

const DAY_MS = 86_400_000;

it('goes on from a clock that has been put right, after a start with one a day ahead', async () => {
  const hub = await startHub({}, 'ada');
  const spec = { holdMs: 10_000, anonymous: true, dialect: '', attributes: {} };
  await hub.restart(DAY_MS);
  await hub.api.registerAgent({ name: 'anon-1', spec });

  await hub.restart(-DAY_MS);
  const { acceptedAtMs } = await hub.send('ada', 'brief', { options: { ttlMs: 1000 } });

  expect(acceptedAtMs).toBe(hub.clock.now());
  await hub.inTime(() => hub.waiting('ada')).toEqual([]);
  await hub.inTime(() => hub.agentNames()).toEqual(['ada']);
});

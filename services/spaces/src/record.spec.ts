import { expect, it } from 'vitest';
import { renew, START_TIMEOUT_MS } from './record.js';

const NOW_MS = 1_000_000;
const IDLE_MS = 1000;

it.each([
  ['that is in use', 'awake', 10, IDLE_MS],
  ['that sleeps', 'asleep', 5000, IDLE_MS],
  ['whose services are still starting', 'awake', 5000, 5000],
  ['that a wrong clock has kept awake', 'awake', 1e9, START_TIMEOUT_MS],
])('renews a space %s', (_, state, leftMs, expectedMs) => {
  const record = { state, wakes: 1, untilMs: NOW_MS + leftMs };

  renew(record, NOW_MS, IDLE_MS);

  expect(record).toMatchObject({ state: 'awake', untilMs: NOW_MS + expectedMs });
});

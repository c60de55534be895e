import { expect, it } from 'vitest';
import { brokenPromises } from './checker.js';
import { runWithFaults } from './fault-run.js';
import { KILL_POINTS } from './job-plan.js';

it.each([
  { shape: 'cluster', faults: 26, store: 'PostgreSQL' },
  { shape: 'single', faults: 12, store: 'SQLite' },
])(
  'keeps every promise through $faults faults on $store',
  { timeout: 300_000 },
  async ({ shape, faults }) => {
    const { history, logs } = await runWithFaults({ shape, faults, seed: 1 });

    expect(brokenPromises(history)).toEqual({});
    // Or there would have been nothing to check.
    expect(
      history.sends.filter(({ outcome }) => outcome === 'acknowledged').length,
    ).toBeGreaterThan(1000);
    expect(history.changes.length).toBeGreaterThan(50);
    expect(history.denials.length).toBeGreaterThan(5);
    expect(history.casaNumbers.length).toBeGreaterThan(20);
    expect(history.watches).toHaveLength(2);
    expect(history.deadLetters.length).toBeGreaterThan(0);
    expect(
      history.deliveries.some(({ key }) =>
        history.sends.find((send) => send.key === key).channel.startsWith('legacy'),
      ),
    ).toBe(true);
    for (const outcome of ['fulfilled', 'violated'])
      expect(history.outcomes.filter(({ state }) => state === outcome).length).toBeGreaterThan(5);
    expect(new Set(history.killPoints)).toEqual(new Set(KILL_POINTS));
    expect(history.doorCalls.length).toBeGreaterThan(10);
    expect(history.linkAsks.length).toBeGreaterThan(5);
    expect(logs).toContain('the store failed');
  },
);

it(
  'keeps every promise through the faults of an owner in secure mode',
  { timeout: 300_000 },
  async () => {
    const options = {
      shape: 'cluster',
      secure: true,
      hasJobs: false,
      only: /owner/,
      faults: 4,
      seed: 1,
    };
    const { history, logs } = await runWithFaults(options);

    expect(brokenPromises(history)).toEqual({});
    expect(
      history.sends.filter(({ outcome }) => outcome === 'acknowledged').length,
    ).toBeGreaterThan(1000);
    // At the start, and after all but the loss of its peers.
    expect(logs.match(/owns the mail now/g).length).toBeGreaterThanOrEqual(4);
  },
);

it(
  'keeps every promise in each of three spaces, and nothing crosses',
  { timeout: 300_000 },
  async () => {
    const options = {
      shape: 'cluster',
      spaces: 2,
      only: /transport|everything|database/,
      faults: 5,
      seed: 1,
    };
    const { history, inSpaces } = await runWithFaults(options);

    expect([history, ...inSpaces].map(brokenPromises)).toEqual([{}, {}, {}]);
    for (const { deliveries } of inSpaces) expect(deliveries.length).toBeGreaterThan(200);
  },
);

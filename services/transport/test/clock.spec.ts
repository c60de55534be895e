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

it('forgets no dead letter or idempotency key for a start with a clock a year ahead', async () => {
  const hub = await startHub({}, 'ada');
  const options = { idempotencyKey: 'k', deadLetterIfRefused: true };
  const first = await hub.send('ada', 'once', { options });
  await hub.send('nobody', 'dead', { options: { deadLetterIfRefused: true } }).catch(() => {});
  const aged = async () => (await hub.sql('SELECT aged_ms FROM transport.head'))[0].aged_ms;
  const before = await aged();

  await hub.restart(365 * DAY_MS);
  await hub.inTime(aged, 60_000).toBeGreaterThan(before + 200_000);
  await hub.restart(-365 * DAY_MS);

  expect(await hub.deadLetters()).toHaveLength(1);
  expect(await hub.send('ada', 'once', { options })).toEqual(first);
});

it('ends a time to live on time, though it began while the clock was a day ahead', async () => {
  const hub = await startHub({}, 'ada');
  await hub.send('ada', 'earlier', { options: { ttlMs: 1.5 * DAY_MS } });
  await hub.restart(DAY_MS);
  await hub.send('ada', 'brief', { options: { ttlMs: 5000 } });
  await hub.send('ada', 'long', { options: { ttlMs: 3_600_000 } });

  await hub.restart(-DAY_MS);

  await hub.passTime(2000);
  expect(await hub.waiting('ada')).toEqual(['earlier', 'brief', 'long']);
  await hub.inTime(() => hub.waiting('ada')).toEqual(['earlier', 'long']);
  await hub.restart(0.75 * DAY_MS);
  await hub.inTime(() => hub.waiting('ada')).toEqual(['earlier']);
});

import { expect, it } from 'vitest';
import { attempts, retryDelayMs, retrying } from './retry.js';
import { StatusError } from './status-error.js';

const quickly = { initialDelayMs: 1, maxDelayMs: 1 };

it.each([
  [0, 100],
  [3, 800],
  [2000, 5000],
])('after %i failures, waits from half to all of %i ms', (failures, mostMs) => {
  const delayMs = retryDelayMs(failures, { initialDelayMs: 100, maxDelayMs: 5000 });

  expect(delayMs).toBeGreaterThanOrEqual(mostMs / 2);
  expect(delayMs).toBeLessThanOrEqual(mostMs);
});

it('counts failures since the last progress, and ends with its signal', async () => {
  const stopper = new AbortController();
  const seen = [];

  for await (const attempt of attempts(stopper.signal, quickly)) {
    seen.push(attempt.failures);
    if (seen.length === 3) attempt.reset();
    if (seen.length === 5) stopper.abort();
  }

  expect(seen).toEqual([0, 1, 2, 1, 2]);
});

it('repeats a call only while its failure may pass', async () => {
  const codes = ['UNAVAILABLE', 'UNAVAILABLE', 'NOT_FOUND', 'UNAVAILABLE'];
  const call = () => Promise.reject(new StatusError(codes.shift(), 'no'));

  await expect(retrying(new AbortController().signal, call, quickly)).rejects.toMatchObject({
    code: 'NOT_FOUND',
  });
  expect(codes).toHaveLength(1);
});

import { StatusError } from '@entente/contracts';
import { expect, it, onTestFinished, vi } from 'vitest';
import { Session } from './session.js';

it('says why the platform failed, when it gives a call up', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const session = new Session('ann', undefined, {} as never, () => {}, {} as never);
  const failure = new StatusError('UNAVAILABLE', 'the store failed');

  const outcome = session.call(() => Promise.reject(failure)).catch((error: unknown) => error);
  await vi.advanceTimersByTimeAsync(60_000);

  expect(await outcome).toMatchObject({
    code: 'UNAVAILABLE',
    message: 'the platform has been silent or failing for 30 s: the store failed',
  });
});

import { StatusError } from '@entente/contracts';
import { ManualClock } from '@entente/runtime/testing';
import { expect, it } from 'vitest';
import { TokenAttempts } from './token-attempts.js';

function setUp() {
  const clock = new ManualClock();
  const attempts = new TokenAttempts(clock);
  const attempt = (address, code?) =>
    attempts
      .run(address, () =>
        code ? Promise.reject(new StatusError(code, 'no')) : Promise.resolve('in'),
      )
      .catch((error) => error.code);
  return { clock, attempt };
}

it('passes on five failures a minute from an address, and keeps nobody else out', async () => {
  const { clock, attempt } = setUp();
  const together = Array.from({ length: 7 }, () => attempt('a', 'UNAUTHENTICATED'));
  expect((await Promise.all(together)).lastIndexOf('UNAUTHENTICATED')).toBe(4);
  expect([await attempt('a'), await attempt('b')]).toEqual(['RESOURCE_EXHAUSTED', 'in']);

  await clock.advance(60_000);
  expect(await attempt('a')).toBe('in');
});

it.each([undefined, 'UNAVAILABLE'])('does not count an attempt that ends in %s', async (code) => {
  const { attempt } = setUp();
  for (let n = 0; n < 6; n++) expect(await attempt('a', code)).toBe(code ?? 'in');
});

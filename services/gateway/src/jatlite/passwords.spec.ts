import { expect, it } from 'vitest';
import { WrongPasswords } from './passwords.js';

it('allows ten wrong passwords a minute for each key, and any number of right ones', async () => {
  let nowMs = 0;
  const guesses = new WrongPasswords({ elapsed: () => nowMs });
  const attempt = (key, isRight) => guesses.attempt(key, () => Promise.resolve(isRight));

  for (let count = 0; count < 10; count++)
    expect([await attempt('a', true), await attempt('a', false)]).toEqual([true, false]);

  nowMs = 59_000;
  await expect(attempt('a', true)).rejects.toThrow('try again in 1 s');
  expect(await attempt('b', true)).toBe(true);
  nowMs = 60_000;
  expect(await attempt('a', true)).toBe(true);
});

import { expect, it } from 'vitest';
import { MAX_CASA_NUMBER, skipCasaNumbers } from './casa-counters.js';

const DAY_MS = 86_400_000;

it.each([0, 1, 30, 365])('lands higher when a backup of %i days is restored again', (days) => {
  const first = skipCasaNumbers(500, days * DAY_MS);

  expect(first).toBeGreaterThan(1_000_000);
  expect(skipCasaNumbers(500, days * DAY_MS + 60_000)).toBeGreaterThan(first + 200);
  expect(first).toBeLessThan(MAX_CASA_NUMBER / 2);
});

it('never uses up a key, and never goes back', () => {
  expect(skipCasaNumbers(MAX_CASA_NUMBER - 100, DAY_MS)).toBe(MAX_CASA_NUMBER - 50);
  expect(skipCasaNumbers(MAX_CASA_NUMBER + 5, DAY_MS)).toBe(MAX_CASA_NUMBER + 5);
  expect(skipCasaNumbers(7, -DAY_MS)).toBeGreaterThan(1_000_000);
});

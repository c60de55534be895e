import fc from 'fast-check';
import { expect, it } from 'vitest';
import { wildcardTest } from './name-patterns.js';

it('matches as the regular expression with ".*" for each "*" does', () => {
  const over = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 7 });
  fc.assert(
    fc.property(over('a', 'b', '*'), over('a', 'b'), (pattern, text) => {
      expect(wildcardTest(pattern)(text)).toBe(
        new RegExp(`^${pattern.replaceAll('*', '.*')}$`).test(text),
      );
    }),
    { numRuns: 2000 },
  );
});

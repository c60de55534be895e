import fc from 'fast-check';
import { expect, it } from 'vitest';
import { toolName } from './tool-names.js';

it('joins plain names, whatever the case of the agent', () => {
  expect(toolName('Courier-2', 'get_quote')).toBe('courier-2__get_quote');
});

it('escapes others in a way that must not change, since hosts keep permissions by name', () => {
  expect(toolName('team/Büro', 'quote')).toMatchInlineSnapshot(`"team-b-ro__quote___9fedc24d6852"`);
});

it('gives each skill a name of its own that every model takes', () => {
  const name = fc.string({
    unit: fc.constantFrom('a', '_', '-', '.', 'é', 'a'.repeat(30)),
    minLength: 1,
    maxLength: 4,
  });
  const pairs = fc.sample(fc.tuple(name, name), { seed: 1, numRuns: 5000 });

  const names = pairs.map(([agent, skill]) => toolName(agent, skill));

  expect(new Set(names).size).toBe(new Set(pairs.map((pair) => pair.join(' '))).size);
  expect(names.filter((one) => !/^[\w-]{1,48}$/.test(one) || !one.includes('__'))).toEqual([]);
});

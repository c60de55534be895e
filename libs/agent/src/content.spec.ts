import { expect, it } from 'vitest';
import { toValue } from './content.js';

it.each([
  ['Map', new Map([[1, 2]])],
  ['Set', new Set([1])],
  ['Promise', Promise.resolve(1)],
  ['ArrayBuffer', new ArrayBuffer(1)],
  ['Error', new Error('lost')],
])('refuses content of type %s, which JSON would leave empty', (kind, content) => {
  expect(() => toValue(content)).toThrow(`this ${kind} would arrive as {}`);
});

it('sends an object that is empty', () => {
  expect(toValue({})).toMatchObject({ json: '{}' });
});

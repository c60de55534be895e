import { expect, it } from 'vitest';
import { CasaMessage } from './casa-message.js';

const message = new CasaMessage('inform', [
  ['Zeta', 'first'],
  ['absent', undefined],
  ['act', ''],
  ['ZETA', 'last'],
  ['zeta', undefined],
]);

it('keeps the last value of a key under its first spelling and in its first place', () => {
  expect(message.entries()).toEqual([
    ['Zeta', 'last'],
    ['act', ''],
  ]);
  expect(message.get('zEtA')).toBe('last');
  expect(message.get('absent')).toBeUndefined();
});

it('sets, adds and leaves out parameters in a copy', () => {
  const copy = message.with('zeta', 'new').with('Extra', '1').with('ACT', undefined);

  expect(copy.entries()).toEqual([
    ['Zeta', 'new'],
    ['Extra', '1'],
  ]);
  expect(message.entries()).toEqual([
    ['Zeta', 'last'],
    ['act', ''],
  ]);
});

it('takes the key performative to mean the performative', () => {
  const copy = message.with('Performative', 'request');

  expect([copy.performative, copy.get('PERFORMATIVE')]).toEqual(['request', 'request']);
  expect(copy.entries()).toEqual(message.entries());
});

it('cannot be changed from outside', () => {
  message.entries()[0]![1] = 'changed';

  expect(message.get('zeta')).toBe('last');
  expect(() => Object.assign(message, { performative: 'request' })).toThrow(TypeError);
});

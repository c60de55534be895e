import { describe, expect, it } from 'vitest';
import { duration, fraction, listOf, port, readSettings, size, toggle, within } from '../index.js';

describe('setting types', () => {
  it.each([
    [duration, '0', 0],
    [duration, '500ms', 500],
    [duration, '1.5s', 1500],
    [duration, '5m', 300_000],
    [duration, '7d', 604_800_000],
    [size, '100', 100],
    [size, '16MiB', 16_777_216],
    [fraction, '0.25', 0.25],
    [toggle, 'TRUE', true],
    [toggle, '0', false],
    [listOf(port), ' 1, 2,', [1, 2]],
    [listOf(port), '', []],
  ])('case %#: reads its value', (type, text, value) => {
    expect(type.parse(text)).toEqual(value);
  });

  it.each([
    [duration, '5'],
    [duration, '-1s'],
    [duration, '5M'],
    [duration, '1constructor'],
    [duration, `${'9'.repeat(20)}d`],
    [duration, ''],
    [size, '16MB'],
    [port, '1e3'],
    [port, '65536'],
    [fraction, '1.1'],
    [toggle, 'yes'],
    [within(size, '1KiB', '2KiB'), '1023'],
    [within(size, '1KiB', '2KiB'), '2049'],
  ])('case %#: says what it expected instead', (type, text) => {
    expect(() => type.parse(text)).toThrow(/^expected /);
  });
});

it('takes a flag over a variable, and that over the default', () => {
  const table = { kqmlHold: { type: duration, default: '1s', help: '' } };
  const read = (flags, variable) =>
    readSettings(table, flags, { ENTENTE_KQML_HOLD: variable }).kqmlHold;
  expect([read({ kqmlHold: '3s' }, '2s'), read({}, '2s'), read({}, ''), read({})]).toEqual([
    3000, 2000, 1000, 1000,
  ]);
});

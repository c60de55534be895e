import fc from 'fast-check';
import { expect, it } from 'vitest';
import { anyText, outcomeOf, seeded } from '../test/support.mjs';
import { isSafeValue } from './safety.js';
import { formatStatus, parseStatus } from './status.js';

it('writes a status as a serialized object', () => {
  expect(formatStatus(-1, 'no luck')).toBe(String.raw`(casa.Status)"( -1 \"no luck\" )"`);
});

it.each([0.5, NaN, 2 ** 31])('refuses to write the code %d', (code) => {
  expect(outcomeOf(() => formatStatus(code, ''))).toMatchObject({ kind: 'unwritable' });
});

it.each([
  ['( 0 ""  )', 0, ''],
  ['(1 "a ) b")', 1, 'a ) b'],
  [String.raw`(casa.Status)"( 0 \"\"  )"`, 0, ''],
  [String.raw`(casa.StatusObject)"( -2 \"3\" \"4\" )"`, -2, '3'],
  [String.raw`(casa.StatusURLandFile)"( 0 \"Success\" casa://h:1/a \"f\" )"`, 0, 'Success'],
])('reads %s', (raw, code, explanation) => {
  expect(parseStatus(raw)).toEqual({ code, explanation });
});

it.each([
  '',
  '(+ 1 2)',
  '( 1 2 )',
  '( 0 "a"',
  '( 0 "a )',
  '( 0 "a" ) b',
  '( 4294967296 "" )',
  '(casa.Status)( 0 "" )',
  String.raw`(casa.Other)"( 0 \"\" )"`,
])('finds no status in %j', (raw) => expect(parseStatus(raw)).toBeUndefined());

it('writes any status as a safe value and reads it back', () => {
  fc.assert(
    fc.property(fc.integer(), anyText, (code, explanation) => {
      const raw = formatStatus(code, explanation);

      expect(isSafeValue(raw)).toBe(true);
      expect(parseStatus(raw)).toEqual({ code, explanation });
    }),
    seeded,
  );
});

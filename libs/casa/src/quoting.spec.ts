import fc from 'fast-check';
import { expect, it } from 'vitest';
import { anyText, messages, seeded } from '../test/support.mjs';
import { quote, readQuoted, unquote } from './quoting.js';

it.each(messages.quoting)('quotes $input as CASA does', ({ input, quoted, unquotedAgain }) => {
  expect(quote(input)).toBe(quoted);
  expect(unquote(quoted)).toBe(unquotedAgain);
});

it('drops a backslash before a collection delimiter and keeps an unknown escape', () => {
  expect(unquote(String.raw`"\,\)\]\}\= \q \\n"`)).toBe(String.raw`,)]}= \q \n`);
});

it('trims around the quotes, and only trims bare text', () => {
  expect(unquote(' "a" ')).toBe('a');
  expect(unquote(' a\\n ')).toBe('a\\n');
  expect(unquote('"\xa0a"')).toBe('\xa0a');
});

it.each(['', 'a', '"', '"a', '"a\\"', ' "a"', '"a" ', '"a" "b"'])(
  'does not take %j for one quoted string',
  (raw) => expect(readQuoted(raw)).toBeUndefined(),
);

it('reads any quoted text back exactly', () => {
  fc.assert(
    fc.property(anyText, (text) => {
      expect(readQuoted(quote(text))).toBe(text);
    }),
    seeded,
  );
});

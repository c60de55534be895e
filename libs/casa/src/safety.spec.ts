import fc from 'fast-check';
import { expect, it } from 'vitest';
import { anyText, seeded, trickyText } from '../test/support.mjs';
import { CasaMessage } from './casa-message.js';
import { parseMarkup } from './parse-markup.js';
import { printMarkup } from './print-markup.js';
import { quote } from './quoting.js';
import { isSafeKey, isSafeValue } from './safety.js';

const candidate = fc.oneof(
  anyText,
  fc
    .array(
      fc.oneof(
        trickyText,
        trickyText.map(quote),
        trickyText.map((text) => `(${text})`),
      ),
      { maxLength: 3 },
    )
    .map((parts) => parts.join('')),
);

function expectToSurvive(parameters: [string, string][]): void {
  const message = new CasaMessage('inform', parameters);
  const again = parseMarkup(printMarkup(message));

  expect(again.performative).toBe('inform');
  expect(new Map(again.entries())).toEqual(new Map(message.entries()));
}

it.each(['', 'two  words', 'casa://u@h:1/a?lac=2', '(a :b c)', '"a :b )"', 'a \\:b', "can't"])(
  'takes the value %j as safe',
  (raw) => expect(isSafeValue(raw)).toBe(true),
);

it.each([
  ':a',
  ' a',
  'a\n',
  '\0a',
  'a :b',
  'a b:c',
  '[a :b]',
  'a)',
  'a b)',
  '(a',
  '"a',
  'a\\',
  'a\u2003:b',
])('takes the value %j as unsafe', (raw) => expect(isSafeValue(raw)).toBe(false));

it.each(['content', '*CONTENT', '__SOURCE_', 'clé', 'a:b'])('takes the key %j as safe', (key) =>
  expect(isSafeKey(key)).toBe(true),
);

it.each(['', ':a', 'a b', 'a\\', 'a(', 'a"', 'performative', 'PerFormative'])(
  'takes the key %j as unsafe',
  (key) => expect(isSafeKey(key)).toBe(false),
);

it('reads a safe value back in the first, a middle and the last place', () => {
  fc.assert(
    fc.property(candidate.filter(isSafeValue), fc.constantFrom('a', 'c', 'e'), (raw, key) =>
      expectToSurvive([
        ['b', 'x'],
        ['d', '"y"'],
        [key, raw],
      ]),
    ),
    seeded,
  );
});

it('reads back any message of safe keys and safe values', () => {
  const parameter = fc.tuple(candidate.filter(isSafeKey), candidate.filter(isSafeValue));

  fc.assert(fc.property(fc.array(parameter, { maxLength: 5 }), expectToSurvive), seeded);
});

it('takes any quoted text as safe', () => {
  fc.assert(
    fc.property(candidate, (text) => {
      expect(isSafeValue(quote(text))).toBe(true);
      expectToSurvive([
        ['a', quote(text)],
        ['b', quote(text)],
      ]);
    }),
    seeded,
  );
});

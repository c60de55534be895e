import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { expression, nearKqml, outcomeOf, seeded } from '../test/support.mjs';
import { isWord, KqmlError, parseExpression, print, sameWord } from './index.js';

describe('print', () => {
  it('writes single spaces and quoted strings, escaping only quotes and backslashes', () => {
    const value = parseExpression('( a\n(b)\t#4""\\\né \'  c "\\x" )');

    expect(print(value)).toBe('(a (b) "\\"\\\\\né" \'c "x")');
  });

  it('is undone by parsing', () => {
    fc.assert(
      fc.property(expression, (value) => {
        expect(parseExpression(print(value))).toEqual(value);
      }),
      { ...seeded, numRuns: 3000 },
    );
  });

  it.each(['', 'two words', 'a) (b', '"a"', "it's", '#1', ',a', '|open', '\ufeffa'])(
    'refuses %j as a word, and says what to write',
    (word) => {
      expect(() => print(['tell', word])).toThrow('is not a KQML word (write free text as');
    },
  );

  it.each([[42], [null], [undefined], [{}], [{ quote: '!', of: 'a' }], [{ quote: ',', of: 'a' }]])(
    'refuses %j',
    (value) => {
      expect(() => print([value])).toThrow(KqmlError);
    },
  );

  it('ends a backquote with its expression', () => {
    const comma = { quote: ',', of: 'a' };

    expect(() => print([{ quote: '`', of: [comma] }, comma])).toThrow('comma outside a backquote');
  });
});

describe('isWord', () => {
  it('is true of exactly the texts that read back as themselves', () => {
    fc.assert(
      fc.property(nearKqml, (text) => {
        expect(isWord(text)).toBe(outcomeOf(() => parseExpression(text)) === text);
      }),
      { ...seeded, numRuns: 3000 },
    );
  });
});

describe('sameWord', () => {
  it('compares as upper case does', () => {
    const word = fc.string({ unit: fc.constantFrom(...'sSßſéÉ[{'), maxLength: 2 });
    fc.assert(
      fc.property(word, word, (left, right) => {
        expect(sameWord(left, right)).toBe(left.toUpperCase() === right.toUpperCase());
      }),
      seeded,
    );
  });

  it.each([[{ string: 'a' }], [['a']], [undefined]])('does not take %j for a word', (value) => {
    expect(sameWord(value, 'a')).toBe(false);
  });
});

import { describe, expect, it } from 'vitest';
import { portableText } from './portable.js';

const portable = (kqml) => portableText(kqml, new Set(['ONT', 'W']));

describe('portableText', () => {
  it.each([
    '(weigh :label "plum \\"A\\" größe" :grams 4.2e1)',
    '(ONT::V1 w::dog ONT::|1234| |Mixed;Case:x|)',
    '(a . b)',
    '(?x * <= 1/2 0e999 1d300 a[1] ())',
  ])('keeps %s', (kqml) => expect(portable(kqml)).toBe(kqml));

  it('writes counted strings, which Lisp rejects, as quoted ones', () => {
    expect(portable('( say\n #3"a"c )')).toBe('(say "a\\"c")');
  });

  it.each([
    ['an unknown package', '(id HGNC::|1234|)'],
    ['a single colon', '(id ONT:X)'],
    ['a URL', '(at tcp://h:1/x)'],
    ['a lone colon', '(a : b)'],
    ['a space between bars', '(|a b|)'],
    ['a parenthesis between bars', '(|a)b|)'],
    ['a backslash between bars', '(|a\\|b|)'],
    ['a word that is not ASCII', '(größe 1)'],
    ['a semicolon', '(a ;b)'],
    ['a comma', '(a,b)'],
    ['a backslash', '(a\\ b)'],
    ['a hash', '(a#b)'],
    ['a quotation', "'a"],
    ['a backquote', '(a `(b ,c))'],
    ['a misplaced dot', '(a . b c)'],
    ['a leading dot', '(. b)'],
    ['only dots', '(wait ...)'],
    ['a zero denominator', '(1/0)'],
    ['a number too large for Lisp', '(commit 12e4567)'],
    ['a number too small for Lisp', '(p 1e-50)'],
    ['deep nesting', `${'('.repeat(201)}${')'.repeat(201)}`],
    ['text that is not one expression', 'a) :sender boss'],
  ])('refuses %s', (_, kqml) => expect(portable(kqml)).toBeUndefined());
});

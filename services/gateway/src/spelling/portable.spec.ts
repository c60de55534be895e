import { parseExpression, parseMessage } from '@entente/kqml';
import { describe, expect, it } from 'vitest';
import { Packages } from './packages.js';
import { whyUnreadable } from './portable.js';

const configured = () => new Packages('--kqml-packages', ['ont', 'W', 'go:']);
const faultIn = (kqml, packages = configured()) => whyUnreadable(parseExpression(kqml), packages);

describe('whyUnreadable', () => {
  it.each([
    '(weigh :label "plum \\"A\\" größe" :grams 4.2e1)',
    '(ONT::V1 w::dog ONT::|1234| |Mixed;Case:x|)',
    '(a . b)',
    '(?x * <= 1/2 0e999 1d300 a[1] ())',
    '(GO:12 GO::x)',
  ])('keeps %s', (kqml) => expect(faultIn(kqml)).toBeUndefined());

  it('names every package that is missing, and the setting', () => {
    expect(faultIn('(HGNC::|1| up::P1 hgnc::x ONT:X)')).toContain(
      'add "HGNC,UP,ONT:" to --kqml-packages',
    );
  });

  it("takes the packages in the reader's own words, and none from its strings or URLs", () => {
    const packages = configured();
    const own = parseMessage('(tell :content (a \'(hgnc::|1|) UP:P1 " FAKE::x" tcp://h/x))');

    expect([packages.learnFrom(own), packages.learnFrom(own)]).toEqual([true, false]);
    expect(packages.learned.split(' ').sort()).toEqual(['HGNC', 'UP:']);
    expect(faultIn('(HGNC::|2| UP:P2 UP::P3)', packages)).toBeUndefined();
  });

  it('refuses for JATLite only the bars that hide a delimiter', () => {
    const forJatlite = (kqml) => whyUnreadable(parseExpression(kqml), undefined);

    expect(forJatlite("(a:b größe 'c 1/0 |X|)")).toBeUndefined();
    expect(forJatlite('(|a)b|)')).toContain('|a)b|');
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
  ])('refuses %s', (_, kqml) => expect(faultIn(kqml)).toBeTypeOf('string'));
});

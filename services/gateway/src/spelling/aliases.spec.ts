import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { fromAlias, toPlainWord } from './aliases.js';

describe('aliases', () => {
  it.each(['scale', 'Clerk-1', 'a.b_c', 'alias-manager'])('leaves the plain word %s', (word) => {
    expect(toPlainWord(word)).toBe(word);
    expect(fromAlias(word)).toBeUndefined();
  });

  it.each([
    ['front desk', 'alias-front_20desk'],
    ['casa://h:1/Bob', 'alias-casa_3A_2F_2Fh_3A1_2F_42ob'],
    ['007', 'alias-_3007'],
    ['größe', 'alias-gr_C3_B6_C3_9Fe'],
    ['alias-_31', 'alias-alias-_5F31'],
  ])('writes %s as %s', (text, alias) => {
    expect(toPlainWord(text)).toBe(alias);
    expect(fromAlias(alias)).toBe(text);
  });

  it.each(['alias-_66acilitator', 'alias-_FF', 'alias-a_b', 'alias-_3'])(
    'does not take %s, which it would never write, for an alias',
    (word) => expect(fromAlias(word)).toBeUndefined(),
  );

  it('gives any text back exactly, after Lisp has upper-cased its alias', () => {
    const pieces = fc.oneof(
      fc.constantFrom('alias-', '_', '_31', 'a'),
      fc.string({ unit: 'binary' }),
    );
    const texts = fc.array(pieces).map((parts) => parts.join(''));
    fc.assert(
      fc.property(texts.filter(Boolean), (text) => {
        const word = toPlainWord(text);
        expect(word).toMatch(/^[A-Za-z][\w<>=+*/&^~@$%.!?-]*$/);
        expect(fromAlias(word.toUpperCase())).toBe(word === text ? undefined : text);
      }),
      { seed: 6200, numRuns: 1000 },
    );
  });
});

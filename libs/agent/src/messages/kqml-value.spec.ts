import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { kqml } from './kqml-value.js';

describe('a kqml template', () => {
  it('makes one element of each value', () => {
    expect(
      `${kqml`(set ${'a b'} ${-1.5} ${7n} ${true} ${null} ${['x', [1]]} '${kqml('Word')})`}`,
    ).toBe(`(set "a b" -1.5 7 t nil ("x" (1)) 'Word)`);
  });

  it('lets no text break out of its place', () => {
    fc.assert(
      fc.property(fc.string({ unit: fc.constantFrom(...'"\\() :a|#\u{f8f0}0') }), (text) => {
        const { items } = kqml(String(kqml`(say ${text} end)`));
        expect(items.map((item) => item.text)).toEqual(['say', text, 'end']);
      }),
      { seed: 1 },
    );
  });

  it("keeps KQML's own backslashes", () => {
    expect(kqml`"a\"b\\"`.text).toBe('a"b\\');
  });

  it('refuses a value inside a word or string, and one that has no spelling', () => {
    expect(() => kqml`(say "hello ${'x'}")`).toThrow('stand alone');
    expect(() => kqml`(say ont::${'x'})`).toThrow('stand alone');
    for (const value of [undefined, NaN, {}])
      expect(() => kqml`(${value})`).toThrow('takes strings');
    expect(() => kqml`(open`).toThrow('line 1');
  });
});

describe('KQML content', () => {
  const report = kqml('(REPORT twice :Kind :who :who "Kim" :content (weight :grams 250))');

  it('is read by keyword, without case, and never in the place of a value', () => {
    expect(report.get('kind').text).toBe(':who');
    expect(report.get(':WHO').text).toBe('Kim');
    expect(report.get('content').get('grams').text).toBe('250');
    expect(report.get('missing')).toBeUndefined();
  });

  it('is read by position', () => {
    expect(report.is('report')).toBe(true);
    expect(report.is('twice')).toBe(false);
    expect(report.items[1].is('twice')).toBe(true);
    expect(report.items[1].items).toEqual([]);
  });
});

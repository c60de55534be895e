import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { seeded, workOf } from '../test/support.mjs';
import { KqmlMessage, parseMessage, Pattern, PatternIndex } from './index.js';

function indexOf(patterns) {
  const index = new PatternIndex();
  patterns.forEach((pattern, at) => index.add(pattern, at));
  return index;
}

// Few words, so that patterns often share branches and often match.
const word = fc.constantFrom('a', 'A', 'b', 'crew');
const keyword = fc.constantFrom(':sender', ':a', ':A', ':b', ':c', ':d', ':e', ':f');
const atom = fc.oneof({ arbitrary: word, weight: 4 }, fc.constant({ string: 'a' }));
const few = (item) => fc.array(item, { maxLength: 2 });
const pairs = (value, maxLength) =>
  fc.array(fc.tuple(keyword, value), { maxLength }).map((all) => all.flat());
const joined = (...parts) => fc.tuple(...parts).map((all) => all.flat());
const quoted = (inner) => inner.map((of) => ({ quote: "'", of }));

const { value, part, list } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 2 },
    atom,
    joined(few(tie('value')), pairs(tie('value'), 2)),
    quoted(tie('value')),
  ),
  part: fc.oneof({ maxDepth: 2 }, fc.constant('*'), atom, tie('list'), quoted(tie('part'))),
  list: fc.oneof(
    few(tie('part')),
    joined(few(tie('part')), fc.constant(['.', '*'])),
    joined(few(tie('part')), fc.constant('&key'), pairs(tie('part'), 2)),
  ),
}));
const message = joined(word, pairs(value, 6)).map((elements) => KqmlMessage.from(elements));
const pattern = fc
  .oneof(list, joined(fc.constantFrom('a', '*'), fc.constant('&key'), pairs(part, 2)))
  .map((expression) => new Pattern(expression));

describe('PatternIndex', () => {
  it('agrees with Pattern.matches, in order of adding, before and after deletions', () => {
    const context = { groupsOf: (name) => (name === 'b' ? ['CREW', 'B'] : []) };
    const manyPatterns = fc.array(pattern, { minLength: 40, maxLength: 80 });
    let matchCount = 0;
    fc.assert(
      fc.property(manyPatterns, fc.array(message), (patterns, messages) => {
        const index = indexOf(patterns);
        let held = [...patterns.keys()];
        for (const divisor of [3, 2, 1]) {
          for (const sent of messages) {
            const expected = held.filter((at) => patterns[at].matches(sent, context));
            expect(index.match(sent, context)).toEqual(expected);
            matchCount += expected.length;
          }
          held.filter((at) => at % divisor === 0).forEach((at) => index.delete(at));
          held = held.filter((at) => at % divisor !== 0);
          expect(index.size).toBe(held.length);
        }
      }),
      { ...seeded, numRuns: 200 },
    );
    expect(matchCount).toBeGreaterThan(1000);
  });

  it('holds a value once, and ignores the deletion of one it does not hold', () => {
    const index = new PatternIndex();
    index.add(Pattern.parse('(tell . *)'), 'kim');
    index.add(Pattern.parse('(* . *)'), 'kim');
    index.delete('lee');

    expect(index.size).toBe(1);
    expect(index.match(parseMessage('(tell)'))).toEqual(['kim']);
    expect(index.match(parseMessage('(ask)'))).toEqual([]);
  });
});

describe('the work of PatternIndex', () => {
  const sent = parseMessage('(w7 :sender w7 :k7 x :content (w7 a "w7" (deep w7)))');
  const numbered = (template, count) =>
    Array.from({ length: count }, (_, n) => Pattern.parse(template.replace('N', `${n}`)));

  it.each([
    '(wN . *)',
    '(* &key :sender wN)',
    '(* &key :kN *)',
    '(w7 &key :content (wN . *))',
    '(* &key :content (* * "wN" . *))',
    '(* &key :sender * :content (* a * (deep wN)))',
  ])('is the same for 10,000 patterns like %s as for 10', (template) => {
    const patterns = numbered(template, 10_000);
    const small = indexOf(patterns.slice(0, 10));
    const large = indexOf(patterns);
    const work = workOf(() => large.match(sent));

    expect(large.match(sent)).toEqual([7]);
    expect(work).toBe(workOf(() => small.match(sent)));
    expect(work * 100).toBeLessThan(workOf(() => patterns.filter((one) => one.matches(sent))));
  });

  it('is that of an empty index once every pattern is deleted', () => {
    const index = indexOf(numbered('(* &key :sender * :content (wN . *))', 100));
    for (let at = 0; at < 100; at++) index.delete(at);

    expect(workOf(() => index.match(sent))).toBe(workOf(() => indexOf([]).match(sent)));
  });
});

describe('long patterns', () => {
  const words = (count, spell) => Array.from({ length: count }, (_, n) => spell(n)).join(' ');

  it('are told apart by their last word', () => {
    const text = (last) => `(tell :content (${words(100, (n) => `w${n} "s" ()`)} (:k ${last})))`;
    const patterns = ['a', 'b', '*'].map((last) =>
      Pattern.parse(text(last).replace('(:k', '(&key :k')),
    );

    expect(indexOf(patterns).match(parseMessage(text('B')))).toEqual([1, 2]);
  });

  it('find a keyword in a long list as they do in a short one', () => {
    const padding = Array.from({ length: 40 }, () => 'pad');
    const items = fc.array(fc.constantFrom(':a', ':A', ':b', 'x', 'pad'), { maxLength: 10 });
    fc.assert(
      fc.property(items, fc.nat(4), fc.constantFrom(':a', ':b', 'x'), (list, skipped, wanted) => {
        const content = [...Array(skipped).fill('*'), '&key', ':a', wanted];
        const one = new Pattern(['tell', ':content', content]);
        const matches = (all) => one.matches(KqmlMessage.of('tell', { content: all }));

        expect(matches([...list, 'x', ...padding])).toBe(matches([...list, 'x']));
      }),
      { ...seeded, numRuns: 3000 },
    );
  });

  it.each([
    [
      'keywords',
      (n) => [
        `(tell &key ${words(n, (k) => `:k${k} v`)})`,
        `(tell ${words(n, (k) => `:k${k} v`)})`,
      ],
    ],
    [
      'looks at a long word',
      (n) => [`(tell &key ${words(n, () => ':k *')})`, `(tell :k ${'é'.repeat(n)})`],
    ],
  ])('take work in proportion to their %s', (_, textsOf) => {
    const [small, large] = [1000, 4000].map((size) => {
      const [text, sent] = textsOf(size);
      const [index, parsed] = [indexOf([Pattern.parse(text)]), parseMessage(sent)];
      return workOf(() => expect(index.match(parsed)).toEqual([0]));
    });

    expect(large / small).toBeLessThan(5);
  });

  it.each([
    ['first', (n, rest) => `(tell &key :content (s${n} ${rest}))`],
    ['last', (n, rest) => `(tell &key :content (${rest} s${n}))`],
  ])('take little more memory than their text, if their %s words differ', (_, textOf) => {
    setFlagsFromString('--expose-gc');
    const collect = runInNewContext('gc');
    const used = () => (collect(), process.memoryUsage().heapUsed);
    const rest = words(4000, (n) => `w${n}`);
    const before = used();

    const index = indexOf(Array.from({ length: 170 }, (_, n) => Pattern.parse(textOf(n, rest))));

    expect(used() - before).toBeLessThan(2 * index.size * rest.length);
  });
});

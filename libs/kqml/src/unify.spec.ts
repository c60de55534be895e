import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { seeded, workOf } from '../test/support.mjs';
import { KqmlMessage, parseMessage, unifies } from './index.js';

const ask = (content: string) => parseMessage(`(ask :content ${content})`, { maxDepth: Infinity });
const times = (count: number, item: (at: number) => string) =>
  Array.from({ length: count }, (_, at) => item(at)).join(' ');

describe('unifies', () => {
  it.each([
    ['(price ?item ?cost)', '(PRICE bolt ?x)', true],
    ['(price ?item)', '(price bolt 4)', false],
    ['(same ?x ?X)', '(same a A)', true],
    ['(same ?x ?x)', '(same a b)', false],
    ['(same ? ?)', '(same a b)', true],
    ['(f ?x ?x b)', '(f a ?y ?y)', false],
    ['(f ?x a)', '(f b ?x)', true],
    ['(f ?x ?x)', '(f ?y (g ?y))', false],
    ['(f ?x (g ?x) ?x)', '(f ?y ?z ?z)', false],
    ['(f ?x ?x)', "(f ?y '?y)", false],
    ['(weigh . ?rest)', '(weigh)', true],
    ['(weigh . ?rest)', '(weigh plum kg)', true],
    ['(weigh plum kg)', '(weigh . ?rest)', true],
    ['(f (a . ?x) ?x)', '(f (a b) (c))', false],
    ['(f (a . ?x) ?x)', '(f ?y ?y)', false],
    ['"Bolt"', '"bolt"', false],
    ['"bolt"', 'bolt', false],
    ['"?x"', '"a"', false],
    ["'(a ?x)", "'(a b)", true],
    ['()', 'nil', false],
  ])('%s with %s is %s', (template, message, expected) => {
    expect(unifies(ask(template), ask(message))).toBe(expected);
  });

  it.each([
    ['(ask-one)', '(ASK-ONE :content a :language kif)', true],
    ['(ask-one)', '(ask-all)', false],
    ['(?any :ontology parts)', '(tell :content a :ONTOLOGY Parts)', true],
    ['(ask :ontology parts)', '(ask :content a)', false],
    ['(ask :ontology ?any)', '(ask :content a)', true],
    ['(ask :a ?x :b ?x)', '(ask :b 1 :a 2)', false],
    ['(ask :a 1 :a 2)', '(ask :a 1 :a 3)', true],
    ['(ask :sender facilitator :in-reply-to ad1 :content a)', '(ask :sender kim :content a)', true],
  ])('the message %s with %s is %s', (template, message, expected) => {
    expect(unifies(parseMessage(template), parseMessage(message))).toBe(expected);
  });

  it('copes with bindings that double at each step', () => {
    const count = 20_000;
    const variables = times(count, (at) => `?v${at + 1}`);
    const pairs = times(count, (at) => `(g ?v${at} ?v${at})`);
    const twice = times(count, (at) => `?w${at}`);

    expect(unifies(ask(`(${variables} ${pairs})`), ask(`(${twice} ${twice})`))).toBe(true);
    expect(
      unifies(ask(`(${variables} ${pairs} ?v0)`), ask(`(${twice} ${twice} ?w${count - 1})`)),
    ).toBe(false);
  });

  it('copes with any depth', () => {
    const deep = (inner: string) => `${'(a '.repeat(50_000)}${inner}${')'.repeat(50_000)}`;

    expect(unifies(ask(deep('?x')), ask(deep('b')))).toBe(true);
    expect(unifies(ask('(?x ?x)'), ask(`(?y ${deep('?y')})`))).toBe(false);
  });

  it('agrees with unification by substitution', () => {
    type Tree = string | Tree[];
    const tree = (side: string) =>
      fc.letrec<{ tree: Tree }>((tie) => ({
        tree: fc.oneof(
          { maxDepth: 2 },
          fc.constantFrom('a', `?${side}1`, `?${side}2`, `?${side}3`),
          fc.tuple(tie('tree'), tie('tree')),
        ),
      })).tree;
    const solve = (left: Tree, right: Tree, bound: Map<Tree, Tree>): boolean => {
      const fill = (one: Tree): Tree =>
        bound.has(one) ? fill(bound.get(one)!) : Array.isArray(one) ? one.map(fill) : one;
      const [a, b] = [fill(left), fill(right)];
      if (a === b) return true;
      if (typeof a === 'string' && a !== 'a')
        return !JSON.stringify(b).includes(a) && Boolean(bound.set(a, b));
      if (typeof b === 'string') return b !== 'a' && solve(b, a, bound);
      return Array.isArray(a) && a.every((part, at) => solve(part, b[at]!, bound));
    };
    const three = (side: string) => fc.array(tree(side), { minLength: 3, maxLength: 3 });
    fc.assert(
      fc.property(three('x'), three('y'), (left, right) => {
        const [template, message] = [left, right].map((content) =>
          KqmlMessage.of('ask', { content }),
        );
        expect(unifies(template!, message!)).toBe(solve(left, right, new Map()));
      }),
      { ...seeded, numRuns: 5000 },
    );
  });
});

it.each([
  ['many parameters', (size) => Array.from({ length: size }, (_, n) => `:k${n} v`).join(' ')],
  ['a wide value', (size) => `:note (${'?a ?b c '.repeat(size)})`],
  ['a long word', (size) => `:note ${'é'.repeat(size)}`],
])('spends nothing more on each template for a message with %s', (_, partOf) => {
  const [small, large] = [400, 4000].map((size) => {
    const message = parseMessage(`(ask-one :content (price ?a) ${partOf(size)})`);
    const template = () => parseMessage('(ask-one :content (price bolt) :note ?any)');
    expect(unifies(template(), message)).toBe(true);
    return workOf(() => unifies(template(), message));
  });

  expect(large).toBe(small);
});

import fc from 'fast-check';
import { expect, it } from 'vitest';
import { expression, nearKqml, outcomeOf, seeded, summary } from '../test/support.mjs';
import { KqmlError, KqmlOutline, parseMessage, print } from './index.js';

it('leaves out the content, and keeps its text', () => {
  const text = "(tell :x (a (b)) :CONTENT (c (d) 'e) :y (f))";
  const outline = KqmlOutline.parse(text);

  expect(outline.elements).toEqual(['tell', ':x', ['a', ['b']], ':CONTENT', [], ':y', ['f']]);
  expect(outline.toString()).toBe(text);
});

it('reads as `parseMessage` does, but for the first content', () => {
  const keyword = fc.constantFrom(':content', ':Content', ':x');
  const field = fc.tuple(keyword, fc.oneof(expression.map(print), keyword, nearKqml));
  const texts = fc.array(field, { maxLength: 3 }).map((all) => `(tell ${all.flat().join(' ')})`);
  fc.assert(
    fc.property(texts, (text) => {
      const whole = outcomeOf(() => parseMessage(text));
      const outline = outcomeOf(() => KqmlOutline.parse(text));
      if (whole instanceof KqmlError) return void expect(summary(outline)).toBe(summary(whole));
      const content = whole.get('content');
      const apart = ({ elements }) =>
        elements.map((one, at) => (whole.elements[at] === content ? Array.isArray(one) : one));

      expect(apart(outline)).toEqual(apart(whole));
      expect(outline.toString()).toBe(whole.toString());
      expect(outline.toMessage()).toEqual(whole);
    }),
    seeded,
  );
});

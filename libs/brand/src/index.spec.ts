import { expect, it } from 'vitest';
import { brand } from './index.js';

function copyOf(name) {
  return class {
    static {
      brand(this, name);
    }
  };
}

it("takes another copy's instances, and nothing else", () => {
  const [Ours, Theirs, Other] = ['Thing', 'Thing', 'Other'].map(copyOf);

  expect([new Ours(), new Theirs()].map((value) => value instanceof Ours)).toEqual([true, true]);
  expect([new Other(), {}, null, undefined, 1].some((value) => value instanceof Ours)).toBe(false);
});

it('keeps a subclass to its own instances', () => {
  const Base = copyOf('Thing');
  class Special extends Base {}

  expect(new Special()).toBeInstanceOf(Base);
  expect(new Special()).toBeInstanceOf(Special);
  expect(new Base()).not.toBeInstanceOf(Special);
});

import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { fits, outline, toolInput } from './schemas.js';

const tree = z.object({
  get children() {
    return z.array(tree);
  },
});
const nested = z.array(z.union([z.number(), z.lazy(() => nested)]));

describe('toolInput', () => {
  it("takes an object's fields as the arguments, beside the key", () => {
    const { schema, isWrapped } = toolInput(z.toJSONSchema(z.strictObject({ grams: z.number() })));

    expect(isWrapped).toBe(false);
    expect(fits({ grams: 1, idempotency_key: 'k' }, schema)).toBe(true);
    expect(fits({ grams: 'x' }, schema)).toBe(false);
  });

  it.each([
    ['text', z.string(), 'a', 1],
    ['a union of objects', z.union([z.object({ a: z.number() }), tree]), { a: 1 }, { a: 'x' }],
    ['a record', z.record(z.string(), z.number()), { idempotency_key: 1 }, { a: 'x' }],
    [
      'a field named as the key',
      z.object({ idempotency_key: z.number() }),
      { idempotency_key: 1 },
      {},
    ],
    ['a schema that refers to itself', nested, [1, [2, [3]]], [1, ['x']]],
    [
      'a schema with definitions',
      z.array(tree),
      [{ children: [{ children: [] }] }],
      [{ children: [1] }],
    ],
  ])('wraps %s', (_, type, good, bad) => {
    const { schema, isWrapped } = toolInput(z.toJSONSchema(type));

    expect(isWrapped).toBe(true);
    expect([good, bad].map((content) => fits({ content }, schema))).toEqual([true, false]);
  });
});

describe('outline', () => {
  it('keeps the shape, and allows all that the schema does', () => {
    const type = z.object({ id: z.uuid(), pair: z.tuple([z.string()], z.number()), tree });
    const shape = outline(z.toJSONSchema(type));

    expect(fits({ id: 'a', pair: ['a', 1], tree: { children: [] } }, shape)).toBe(true);
    expect(fits({ id: 1, pair: [], tree: {} }, shape)).toBe(false);
  });

  it('drops what a client could not compile', () => {
    const properties = {
      a: { $ref: 'https://example.invalid/a' },
      b: { type: 'str', pattern: '(' },
    };

    expect(outline({ required: 1, properties })).toEqual({ properties: { a: {}, b: {} } });
  });
});

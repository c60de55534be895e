import { issuesIn, issuesText } from '@entente/contracts';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { fromJson, toJson } from './entries.js';
import { shapeOf } from './shape.js';

const formOf = (schema) => shapeOf(z.toJSONSchema(schema, { io: 'input' }));
const kindsIn = ({ fields }) => Object.fromEntries(fields.map((one) => [one.name, one.shape.kind]));
const sizeOf = ({ fields = [] }) => fields.reduce((sum, { shape }) => sum + sizeOf(shape), 1);

const ORDER = formOf(
  z.object({
    to: z.object({ city: z.string(), floor: z.int().optional() }),
    gift: z.object({ note: z.string() }).optional(),
    speed: z.enum(['slow', 'fast']).default('slow'),
    grams: z.array(z.number()),
    extra: z.record(z.string(), z.unknown()).optional(),
  }),
);

it('gives each kind of schema its field, and JSON to the rest', () => {
  const Tree = z.object({
    name: z.string().nullable(),
    isLeaf: z.boolean(),
    size: z.union([z.literal(1), z.literal('big')]),
    either: z.union([z.string(), z.number()]),
    pair: z.tuple([z.string(), z.number()]),
    tags: z.array(z.string()),
    get parent() {
      return Tree.optional();
    },
  });
  expect(kindsIn(formOf(Tree))).toEqual({
    ...{ name: 'text', isLeaf: 'choice', size: 'choice', tags: 'list' },
    ...{ either: 'json', pair: 'json', parent: 'json' },
  });
});

it('bounds the form of a schema that doubles at each level, and takes a malformed one', () => {
  const $defs = Object.fromEntries(
    Array.from({ length: 40 }, (_, level) => {
      const below = [...'abcdefghij'].map((name) => [name, { $ref: `#/$defs/${level + 1}` }]);
      return [level, { properties: Object.fromEntries(below) }];
    }),
  );
  expect(sizeOf(shapeOf({ $ref: '#/$defs/0', $defs }))).toBeLessThanOrEqual(301);
  const properties = { a: null, b: { $ref: 'other.json' }, c: { type: 'string', title: {} } };
  const shape = shapeOf({ properties, required: 7 });
  expect(kindsIn(shape)).toEqual({ a: 'json', b: 'json', c: 'text' });
  expect(shape.fields[2].shape).toEqual({ kind: 'text' });
});

it('leaves out what is optional and blank, and keeps every digit', () => {
  const entry = { to: { city: ' Oslo\n' }, gift: { note: '' }, grams: ['9007199254740993', '+.5'] };
  const { json, issues } = toJson(ORDER, entry);
  expect(issues).toEqual([]);
  expect(json.replace(/\n */g, '')).toBe(
    '{"to": {"city": " Oslo\\n"},"grams": [9007199254740993,0.5]}',
  );
});

it('says which fields are missing or malformed', () => {
  const { issues } = toJson(ORDER, { grams: ['1', '1,5', '0x10'], extra: '{' });
  expect(issues.map(({ path }) => path.join('.'))).toEqual([
    'to.city',
    'grams.1',
    'grams.2',
    'extra',
  ]);
});

it('takes JSON back into the form only if nothing of it is lost', () => {
  const value = { to: { city: 'Oslo', floor: 0 }, speed: 'fast', grams: [1], extra: { a: [null] } };
  const { entry } = fromJson(ORDER, JSON.stringify(value));
  expect(JSON.parse(toJson(ORDER, entry).json)).toEqual(value);
  expect(fromJson(ORDER, toJson(ORDER, undefined).json)).toBeDefined();
  const misfits = [
    '{"x":1}',
    '{"speed":"warp"}',
    '{"grams":[9007199254740993]}',
    '{"gift":{}}',
    '{',
  ];
  expect(misfits.filter((json) => fromJson(ORDER, json))).toEqual([]);
});

it('has fields of any name', () => {
  const text = '{"type":"string"}';
  const shape = shapeOf(JSON.parse(`{"properties":{"__proto__":${text},"constructor":${text}}}`));
  expect(toJson(shape, {}).json).toBe('{}');
  expect(toJson(shape, fromJson(shape, '{"__proto__":"x"}').entry).json).toContain(
    '"__proto__": "x"',
  );
});

it("finds the paths in a skill's refusal", () => {
  const issues = [
    { path: ['items', 2, 'odd "key": x'], message: 'too small: expected >0; really' },
    { path: [], message: 'unknown key' },
  ];
  const refusal = `bad input for the skill input: ${issuesText('input', issues)}`;
  expect(issuesIn('input', refusal)).toEqual(issues);
  expect(issuesIn('input', 'there is no agent "x"')).toEqual([]);
});

import { expect, it } from 'vitest';
import { createEnvelope } from './envelope.js';
import { markLongNumbers, spoilLongNumbers, unmarked } from './json.js';
import { partsOf } from './parts.js';

const ID = '12345678901234567890';

it.each([
  ...[ID, '-9007199254740993', '10000000000000001', '1000000000000000000000001'],
  ...['0.1234567890123456789', '1.00000000000000001', '1e400', '-1E-400', '1.23456789e-320'],
])('keeps %s through parsing, or spoils it', (number) => {
  const json = `{"a":[1,"\\"${number}\\\\",${number}]}`;

  expect(unmarked(JSON.parse(markLongNumbers(json)), 'numbers')).toBe(json);
  expect(JSON.parse(spoilLongNumbers(json))).toEqual({ a: [1, `"${number}\\`, Infinity] });
});

it.each([
  ...['9007199254740991', '100000000000000000000', '0.30000000000000004', '1.50000000000000000000'],
  ...['1.7976931348623157E+308', '5e-324', '-0.0000000000000000', `"${ID}"`],
])('leaves %s alone', (json) => {
  expect([markLongNumbers(json), spoilLongNumbers(json)]).toEqual([json, json]);
});

it('does not spoil a double that is written with 17 digits', () => {
  expect(JSON.parse(spoilLongNumbers('[0.33333333333333331]'))).toEqual([1 / 3]);
});

it('reads each line by itself, and a string of millions of escapes', () => {
  const escapes = `"${'\\n'.repeat(4_000_000)}"`;

  expect(spoilLongNumbers(`{"cut\n${ID}\n`)).toBe('{"cut\n1e999\n');
  expect(spoilLongNumbers(`[${escapes},${ID}]`).slice(-9)).toBe('n",1e999]');
});

it('gives data with a long number as its text, and one in metadata as a string', () => {
  const list = `[{"filename":"a"},{"data":[${ID}]},{"data":[1],"metadata":{"id":${ID}}}]`;
  const parameters = [{ name: 'x-parts', value: { json: list } }];

  expect(partsOf(createEnvelope({ content: { json: `{"id": ${ID}}` }, parameters }))).toEqual([
    { text: `{"id": ${ID}}`, mediaType: 'application/json', filename: 'a' },
    { text: `[${ID}]`, mediaType: 'application/json' },
    { data: [1], metadata: { id: ID } },
  ]);
});

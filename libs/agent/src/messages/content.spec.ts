import { runInNewContext } from 'node:vm';
import { expect, it } from 'vitest';
import { toValue } from './content.js';
import { toEnvelope } from './draft.js';
import { kqml } from './kqml-value.js';

class Hidden {
  #count = 1;
  get count() {
    return this.#count;
  }
}

it.each([
  ['Map', new Map([[1, 2]])],
  ['Set', new Set([1])],
  ['Promise', Promise.resolve(1)],
  ['ArrayBuffer', new ArrayBuffer(1)],
  ['Error', new Error('lost')],
  ['RegExp', /a/],
  ['URLSearchParams', new URLSearchParams('a=1')],
  ['Hidden', new Hidden()],
])('refuses content of type %s, which JSON would leave empty', (kind, content) => {
  expect(() => toValue(content)).toThrow(`this ${kind} would arrive as {}`);
  expect(() => toValue({ a: [{ 'b c': content }] })).toThrow(`content.a[0]["b c"]: this ${kind}`);
});

it.each([
  ['NaN', NaN],
  ['-Infinity', -Infinity],
  ['BigInt', 1n],
  ['function', () => 1],
  ['symbol', Symbol('a')],
  ['Symbol(a)', { [Symbol('a')]: 1 }],
  ['invalid Date', new Date(NaN)],
  ['Float32Array', new Float32Array(1)],
  ['Uint8Array', new Uint8Array(1)],
  ['Error', Object.assign(new Error('lost'), { code: 1 })],
  ['Set', { toJSON: () => new Set([1]) }],
  ['named properties', Object.assign([], { a: 1 })],
])('names the path of a nested %s', (what, value) => {
  expect(() => toValue({ items: [0, value] })).toThrow('cannot send content.items[1]: ');
  expect(() => toValue({ value })).toThrow(what);
});

it('refuses a gap in an array, and a cycle', () => {
  expect(() => toValue([1, undefined])).toThrow('content[1]: JSON has no undefined');
  expect(() => toValue({ a: Array(1) })).toThrow('content.a[0]: JSON has no undefined');
  const loop = { next: {} };
  loop.next = { back: loop };
  expect(() => toValue(loop)).toThrow('content.next.back: it contains itself');
});

it('sends what JSON keeps, values with toJSON and undefined properties', () => {
  class Point {
    x = 1;
  }
  const twice = { a: 1 };
  const content = {
    empty: [{}, [], Object.create(null), runInNewContext('({})')],
    same: [twice, twice],
    own: [new Date(0), Buffer.from('a'), new URL('http://a/'), kqml`(a)`, new Point()],
    absent: undefined,
    rest: [null, -0, 'half \ud83d'],
  };
  expect(toValue(content)).toMatchObject({ json: JSON.stringify(content) });
});

it.each([
  [{ content: 'half \ud83d' }, '"content" has a lone surrogate'],
  [{ content: kqml`(a ${'\ud83d'})` }, '"content" has a lone surrogate'],
  ['(tell :content "\ud83d")', '"message" has a lone surrogate'],
  [{ ontology: '\ud83d' }, '"ontology" has a lone surrogate'],
  [{ parameters: { Sender: 'z' } }, "parameters.Sender repeats the message's own :Sender"],
  [{ parameters: { tags: { all: new Set() } } }, 'cannot send parameters.tags.all'],
  [{ parameters: new Map([['a', 1]]) }, 'not this Map'],
  [kqml`(tell :receiver bob)`, 'not this Kqml'],
  [{ replyBy: 5000 }, '"replyBy" must be a time'],
  [{ replyBy: new Date(NaN) }, '"replyBy" must be a time'],
])('refuses the message %o', (draft, reason) => {
  expect(() => toEnvelope(draft, 'ann', 'tell')).toThrow(reason);
});

it.each([new Date(1.8e12), 1.8e12])('takes %o as a replyBy', (replyBy) => {
  expect(toEnvelope({ replyBy }, 'ann', 'request').replyByMs).toBe(1.8e12);
});

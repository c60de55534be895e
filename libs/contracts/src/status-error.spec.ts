import { expect, it } from 'vitest';
import { messageOf } from './status-error.js';

const loop = { id: 1n, self: {} };
loop.self = loop;
const { proxy, revoke } = Proxy.revocable({}, {});
revoke();

it.each([
  ['out of tea', new Error('out of tea')],
  ['out of tea (E42)', { code: 'E42', message: 'out of tea' }],
  ['{"status":503}', { status: 503 }],
  ['{"a":1}', Object.assign(Object.create(null), { a: 1 })],
  ['{"id":"1","self":"..."}', loop],
  ['[{"a":1}]', [{ a: 1 }]],
  ['RangeError', new RangeError()],
  ['refused', new AggregateError([new Error('refused')])],
  ['Symbol(a)', Symbol('a')],
  ['undefined', undefined],
])('says %s of what was thrown', (text, thrown) => {
  expect(messageOf(thrown)).toBe(text);
});

it('has a text for a value that throws when it is looked at', () => {
  expect(messageOf(proxy)).toBe('a value that cannot be shown');
});

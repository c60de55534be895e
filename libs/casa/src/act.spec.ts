import { expect, it } from 'vitest';
import { messages } from '../test/support.mjs';
import { pushAct, splitAct } from './casa-message.js';

it.each(messages.acts)(
  'stacks on $input as CASA does',
  ({ input, emitted, afterPushingRequest }) => {
    expect(pushAct(input, 'request')).toBe(afterPushingRequest);
    expect(splitAct(input).join('|')).toBe(emitted);
  },
);

it('lists the newest act first', () => {
  expect(splitAct(pushAct('perform|ping', 'discharge'))).toEqual(['discharge', 'perform', 'ping']);
});

it.each([undefined, ''])('takes %j as the empty stack', (act) => {
  expect(pushAct(act, 'inform')).toBe('inform');
  expect(splitAct(act)).toEqual([]);
});

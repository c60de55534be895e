import { expect, it } from 'vitest';
import { encodeFrame } from './frame.js';

it.each([
  ['', 'a6b4552100000000'],
  ['(é)', 'a6b455210000000428c3a929'],
  ['\ud800', 'a6b4552100000003efbfbd'],
])('frames %j with its length in bytes', (body, hex) => {
  expect(encodeFrame(body).toString('hex')).toBe(hex);
});

import { describe, expect, it } from 'vitest';
import { isWebRequest } from './link.js';

describe('isWebRequest', () => {
  it.each([
    ['POST / HTTP/1.1\r\n', true],
    ['OPTIONS * HTTP/1.1\r\n', true],
    ['PRI * HTTP/2.0\r\n', true],
    ['\x16\x03\x01', true],
    ['PO', undefined],
    ['OPTIONS', undefined],
    ['(register :name get)', false],
    ['POSTMAN', false],
  ])('judges %j as %s', (opening, verdict) => {
    expect(isWebRequest(Buffer.from(opening, 'latin1'))).toBe(verdict);
  });
});

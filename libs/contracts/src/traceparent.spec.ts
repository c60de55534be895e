import { describe, expect, it } from 'vitest';
import { formatTraceparent, parseTraceparent } from './traceparent.js';

const traceId = '0123456789abcdef0123456789abcdef';
const spanId = '00000000000000a1';

describe('traceparent', () => {
  it.each([
    ['00', 0],
    ['01', 1],
    ['ff', 255],
  ])('reads and writes the flags %s', (flags, traceFlags) => {
    const text = `00-${traceId}-${spanId}-${flags}`;

    expect(parseTraceparent(text)).toEqual({ traceId, spanId, traceFlags, isRemote: true });
    expect(formatTraceparent({ traceId, spanId, traceFlags })).toBe(text);
  });

  it.each([
    ['nothing', ''],
    ['a trace id of zeros', `00-${'0'.repeat(32)}-${spanId}-01`],
    ['a span id of zeros', `00-${traceId}-${'0'.repeat(16)}-01`],
    ['upper case', `00-${traceId.toUpperCase()}-${spanId}-01`],
    ['a short id', `00-${traceId.slice(1)}-${spanId}-01`],
    ['the forbidden version', `ff-${traceId}-${spanId}-01`],
    ['a trailing line break', `00-${traceId}-${spanId}-01\n`],
  ])('ignores %s', (_, text) => {
    expect(parseTraceparent(text)).toBeUndefined();
  });
});

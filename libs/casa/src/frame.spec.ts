import fc from 'fast-check';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { anyText, recordings, seeded } from '../test/support.mjs';
import { CasaError } from './casa-error.js';
import { encodeFrame, FrameReader } from './frame.js';

const hex = (text: string) => Buffer.from(text, 'hex');
const header = (length: number) => hex(`a6b45521${length.toString(16).padStart(8, '0')}`);
const stray = { kind: 'stray-bytes' };
const pieceSizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

/** Feeds `parts` as one stream, in pieces of the given sizes, and reduces errors to their kind. */
function read(parts: Uint8Array[], sizes = [Infinity], reader = new FrameReader()) {
  const stream = Buffer.concat(parts);
  const results = [];
  for (let at = 0, turn = 0; at < stream.length; turn++) {
    const piece = stream.subarray(at, at + sizes[turn % sizes.length]!);
    results.push(...reader.push(piece));
    at += piece.length;
  }
  return results.map((result) => (result instanceof CasaError ? { kind: result.kind } : result));
}

afterEach(() => vi.restoreAllMocks());

describe.each([1, 3, Infinity])('in pieces of %d bytes', (size) => {
  it.each(recordings)('reads the recording $name', ({ frames }) => {
    const parts = frames.flatMap((frame) => [
      hex(frame.junkBeforeHex ?? ''),
      encodeFrame(frame.body),
    ]);

    expect(read(parts, [size])).toEqual(
      frames.flatMap((frame) => (frame.junkBeforeHex ? [stray, frame.body] : [frame.body])),
    );
  });

  it.each(['00', 'a6', 'a6b4', 'a6b455', '00a6b455', 'a6a6b4a6b45500a6'])(
    'reports each run of the junk %s once and finds the next frame',
    (junk) => {
      const parts = [hex(junk), encodeFrame('a'), hex(junk), encodeFrame('b')];

      expect(read(parts, [size])).toEqual([stray, 'a', stray, 'b']);
    },
  );

  it('reads no frame out of a refused body, and accepts one of exactly the limit', () => {
    const hidden = encodeFrame('x');
    const parts = [header(hidden.length), hidden, encodeFrame('12345678')];

    expect(read(parts, [size], new FrameReader({ maxBytes: 8 }))).toEqual([
      { kind: 'limit' },
      '12345678',
    ]);
  });

  it.each(['ff', 'c3', 'c080', 'eda080'])(
    'refuses the body %s as not UTF-8 and reads on',
    (body) => {
      const parts = [header(body.length / 2), hex(body), encodeFrame('a')];

      expect(read(parts, [size])).toEqual([{ kind: 'encoding' }, 'a']);
    },
  );

  it('keeps a byte order mark and a replacement character', () => {
    expect(read([encodeFrame('\ufeff\ufffd')], [size])).toEqual(['\ufeff\ufffd']);
  });
});

it.each([2 ** 24 + 1, 2 ** 31, 2 ** 32 - 1])(
  'refuses a length of %d on its header alone',
  (length) => {
    const reader = new FrameReader();

    expect(reader.push(header(length))).toMatchObject([
      { kind: 'limit', message: `A frame of ${length} bytes is over the limit of 16777216` },
    ]);
    expect(reader.isMidFrame).toBe(true);
  },
);

it.each([-1, NaN])('refuses a limit of %d', (maxBytes) => {
  expect(() => new FrameReader({ maxBytes })).toThrow(/maxBytes must be 0 or more/);
});

it('is mid-frame from the first byte until the last', () => {
  const reader = new FrameReader();
  const states = [reader.isMidFrame];
  for (const byte of encodeFrame('ab')) {
    reader.push(Uint8Array.of(byte));
    states.push(reader.isMidFrame);
  }

  expect(states).toEqual([false, ...Array(9).fill(true), false]);
});

it('lets the caller reuse its buffer', () => {
  const reader = new FrameReader();
  const frame = encodeFrame('abcd');
  reader.push(frame.subarray(0, 10));
  frame.fill(0, 0, 10);

  expect(reader.push(frame.subarray(10))).toEqual(['abcd']);
});

describe('memory', () => {
  function bytesAllocatedFor(announced: number, trickled: number): number {
    const reader = new FrameReader();
    const [start, byte] = [header(announced), Uint8Array.of(0x61)];
    const allocate = vi.spyOn(Buffer, 'allocUnsafe');
    reader.push(start);
    for (let sent = 0; sent < trickled; sent++) reader.push(byte);
    return allocate.mock.calls.reduce((total, [size]) => total + size, 0);
  }

  it('grows in proportion to what has arrived, not to what was announced', () => {
    const allocated = bytesAllocatedFor(2 ** 24, 100_000);

    expect(allocated).toBeGreaterThanOrEqual(100_000);
    expect(allocated).toBeLessThanOrEqual(400_000);
  });

  it('is not taken for a refused body', () => {
    expect(bytesAllocatedFor(2 ** 24 + 1, 100_000)).toBe(0);
  });
});

it('reads any bodies back however they are cut', () => {
  fc.assert(
    fc.property(fc.array(anyText), pieceSizes, (bodies, sizes) => {
      expect(read(bodies.map(encodeFrame), sizes)).toEqual(bodies);
    }),
    seeded,
  );
});

it('gives the same bodies and errors for any bytes however they are cut', () => {
  const part = fc.oneof(
    fc.uint8Array(),
    fc.nat(24).map(header),
    fc.nat(8).map((length) => header(0).subarray(0, length)),
    anyText.map(encodeFrame),
  );
  fc.assert(
    fc.property(fc.array(part), pieceSizes, (parts, sizes) => {
      const whole = read(parts, [Infinity], new FrameReader({ maxBytes: 16 }));

      expect(read(parts, sizes, new FrameReader({ maxBytes: 16 }))).toEqual(whole);
    }),
    seeded,
  );
});

it.each([
  ['', 'a6b4552100000000'],
  ['(é)', 'a6b455210000000428c3a929'],
  ['\ud800', 'a6b4552100000003efbfbd'],
])('frames %j with its length in bytes', (body, hex) => {
  expect(encodeFrame(body).toString('hex')).toBe(hex);
});

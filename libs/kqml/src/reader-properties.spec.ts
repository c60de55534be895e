import { isUtf8 } from 'node:buffer';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  anyBytes,
  byteByByte,
  bytesOf,
  cutAt,
  elements,
  nearKqml,
  outcomeOf,
  readChunks,
  seeded,
  summary,
  workOf,
} from '../test/support.mjs';
import { Framer } from './framer.js';
import { KqmlError, KqmlMessage, parseMessage, print } from './index.js';

const cuts = fc.array(fc.nat());
const options = fc.record({
  charset: fc.constantFrom('utf8', 'latin1'),
  maxBytes: fc.constantFrom(undefined, 6, 12, 30),
  maxDepth: fc.constantFrom(undefined, 1, 3),
});

describe('KqmlReader, for any input', () => {
  it('reads back what was printed', () => {
    const between = fc.constantFrom('', ' ', '\n', '\r\n\r\n', '\x04');
    fc.assert(
      fc.property(fc.array(elements, { maxLength: 3 }), between, cuts, (messages, gap, at) => {
        const results = readChunks(cutAt(bytesOf(messages.map(print).join(gap)), at));
        expect(results.map((message) => message.elements)).toEqual(messages);
      }),
      seeded,
    );
  });

  it('calls every beginning of a message unfinished', () => {
    fc.assert(
      fc.property(elements, fc.nat(), (message, cut) => {
        const bytes = bytesOf(print(message));
        const beginning = bytes.subarray(0, 1 + (cut % (bytes.length - 1)));
        expect(readChunks([beginning]).map(({ kind }) => kind)).toEqual(['unfinished']);
      }),
      seeded,
    );
  });

  it('gives sound messages and one-line errors with a place, and never throws', () => {
    fc.assert(
      fc.property(anyBytes, options, (bytes, chosen) => {
        for (const result of readChunks([bytes], chosen)) {
          if (result instanceof KqmlMessage) {
            expect(parseMessage(String(result)).elements).toEqual(result.elements);
          } else {
            expect(result).toBeInstanceOf(KqmlError);
            expect(result.message).toMatch(/^\P{Cc}+ at line [1-9]\d*, column [1-9]\d*$/u);
          }
        }
      }),
      seeded,
    );
  });

  it('gives the same results wherever the bytes are cut', () => {
    fc.assert(
      fc.property(anyBytes, options, cuts, (bytes, chosen, at) => {
        const read = (chunks) => readChunks(chunks, chosen).map(String);
        expect(read(cutAt(bytes, at))).toEqual(read([bytes]));
        expect(read(byteByByte(bytes))).toEqual(read([bytes]));
      }),
      { ...seeded, numRuns: 3000 },
    );
  });

  it('agrees with parseMessage on the result, and on the kind and place of a fault', () => {
    fc.assert(
      fc.property(nearKqml, (value) => {
        const text = `(tell :content (${value}))`;
        const parsed = outcomeOf(() => parseMessage(text));
        fc.pre(parsed.reason !== 'unexpected text after the expression');
        // In a stream, a message that is not closed is named by its start.
        const expected =
          parsed.hint === 'a closing parenthesis is missing' ? 'unfinished 1:1' : summary(parsed);
        expect(summary(readChunks([bytesOf(text)])[0])).toBe(expected);
      }),
      { ...seeded, numRuns: 5000 },
    );
  });

  it('lets nothing out of a spoiled message', () => {
    const spoilers = fc.constantFrom("it's", '#x', '#\\(', ',a', "(')", [0xe9], [0xf0, 0x9f]);
    fc.assert(
      fc.property(spoilers, elements, cuts, (spoiler, inner, at) => {
        const bytes = bytesOf('(tell :a ', spoiler, ` :content ${print(inner)})(ping)`);
        const [error, ...rest] = readChunks(cutAt(bytes, at));
        expect(error).toBeInstanceOf(KqmlError);
        expect(rest.map(summary)).toEqual(['(ping)']);
      }),
      seeded,
    );
  });

  it('accepts exactly the bytes that Node calls UTF-8', () => {
    const edges = [0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc1, 0xc2, 0xe0, 0xed, 0xf0, 0xf4, 0xf5];
    const sequences = edges.flatMap((lead) =>
      edges.flatMap((second) => [[], [0x80], [0xbf, 0xbf]].map((rest) => [lead, second, ...rest])),
    );

    for (const bytes of sequences) {
      const [result] = readChunks([bytesOf('(a :b "', bytes, '")')]);
      expect(result.kind).toBe(isUtf8(bytesOf(bytes)) ? undefined : 'encoding');
    }
  });
});

describe('the work of KqmlReader', () => {
  const FRAMER_STEPS = [
    [Framer.prototype, 'take', () => 1],
    [Framer.prototype, 'skipRun', (end, [, start]) => end - start],
  ];
  const SHAPES = {
    'a long string': (n) => `(a :b "${'x\\"é'.repeat(n)}")`,
    'a long counted string': (n) => `(a :b #${n}"${'🙂'.repeat(n)})`,
    'a long word': (n) => `(a :b ${'x| |'.repeat(n)})`,
    'many fields': (n) => `(a${' :b c'.repeat(n)})`,
    'deep nesting': (n) => `(a :b ${"'(".repeat(n)}${')'.repeat(n)})`,
    'many messages': (n) => '(ping)\n'.repeat(n),
    'many bad messages': (n) => "(it's)(a b)\n".repeat(n),
  };

  it.each(Object.keys(SHAPES))('is linear for %s, whole or a byte at a time', (shape) => {
    for (const chunksOf of [(text) => [bytesOf(text)], byteByByte]) {
      const [small, large] = [500, 5000].map((n) => {
        const chunks = chunksOf(SHAPES[shape](n));
        return workOf(() => readChunks(chunks, { maxDepth: Infinity }), FRAMER_STEPS);
      });

      expect(large / small).toBeGreaterThan(5);
      expect(large / small).toBeLessThan(15);
    }
  });
});

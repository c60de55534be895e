import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { KqmlError, KqmlReader } from '../src/index.js';

const casesIn = (name) =>
  JSON.parse(readFileSync(new URL(`../../../fixtures/kqml/${name}`, import.meta.url), 'utf8'))
    .cases;

export const syntaxCases = casesIn('syntax.json');
export const patternCases = casesIn('patterns.json');

export const seeded = { seed: 1993, numRuns: 1000 };

/** Text stands for its UTF-8, and an array of numbers for those bytes. */
export const bytesOf = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));

export const byteByByte = (input) => [...bytesOf(input)].map((byte) => Uint8Array.of(byte));

export function cutAt(bytes, cuts) {
  const ends = [...cuts.map((cut) => cut % (bytes.length + 1)), bytes.length].sort((a, b) => a - b);
  return ends.map((end, at) => bytes.subarray(ends[at - 1] ?? 0, end));
}

/** Every message and error in a stream, the error at its end included. */
export function readChunks(chunks, options) {
  const reader = new KqmlReader(options);
  return [...chunks.flatMap((chunk) => reader.push(chunk)), reader.end()].filter(Boolean);
}

/** A message as its text, and an error as its kind and position. */
export const summary = (result) =>
  result instanceof KqmlError ? `${result.kind} ${result.line}:${result.column}` : String(result);

/** What the call returned, or the `KqmlError` it threw. */
export function outcomeOf(call) {
  try {
    return call();
  } catch (error) {
    if (error instanceof KqmlError) return error;
    throw error;
  }
}

const textOf = (units, constraints) =>
  fc.string({ unit: fc.constantFrom(...units), ...constraints });

const anyText = fc.oneof(
  textOf([...'a1 ()"\\|#\'`,:;\n\r\t\0\x04\ufeffé水🙂']),
  fc.string({ unit: 'binary' }),
);

const bareRun = textOf([...'aZ09:?*.-&;[\\é水🙂'], { minLength: 1, maxLength: 4 });
const barredRun = anyText.map((text) => `|${text.replace(/[\\|]/g, '\\$&')}|`);
const run = fc.oneof({ arbitrary: bareRun, weight: 4 }, barredRun);
const word = fc
  .tuple(run, fc.array(fc.oneof(run, fc.constantFrom('#', ',')), { maxLength: 2 }))
  .map((parts) => parts.flat().join(''));

const quotationOf = (marks, of) =>
  fc.record({ quote: fc.constantFrom(...marks), of }, { noNullPrototype: true });

const nesting = { maxDepth: 4, depthIdentifier: 'expression' };
const string = anyText.map((text) => ({ string: text }));

export const { expression } = fc.letrec((tie) => ({
  expression: fc.oneof(
    nesting,
    word,
    string,
    fc.array(tie('expression'), { maxLength: 4 }),
    quotationOf("'", tie('expression')),
    quotationOf('`', tie('backquoted')),
  ),
  backquoted: fc.oneof(
    nesting,
    word,
    string,
    fc.array(tie('backquoted'), { maxLength: 4 }),
    quotationOf("'`,", tie('backquoted')),
  ),
}));

const keyword = word.map((name) => `:${name}`);

/** The elements of a message. */
export const elements = fc
  .tuple(word, fc.array(fc.tuple(keyword, expression), { maxLength: 4 }))
  .map(([verb, fields]) => [verb, ...fields.flat()]);

// prettier-ignore
const FRAGMENTS = [
  '(', '(', ')', ')', ')', ' ', ' ', ' ', '\n', '\r\n', '\x04', '\ufeff', 'a', 'é', '🙂', ' :k ',
  '"', '"s"', '\\', '|', '|b|', "'", '`', ',', '#', '#2"', '#0"', '7', '(tell :k ', '(ping)',
];

/** Text that is often KQML, and often nearly so. */
export const nearKqml = textOf(FRAGMENTS, { maxLength: 14 });

const BAD_BYTES = [[0xe9], [0xff], [0xff, 0xfe], [0xf0, 0x9f], [0xed, 0xa0, 0x80], [0x80]];

export const anyBytes = fc.oneof(
  fc.uint8Array({ size: 'medium' }).map((bytes) => bytesOf(bytes)),
  fc.array(nearKqml).map((parts) => bytesOf(...parts)),
  fc.array(fc.oneof(nearKqml, fc.constantFrom(...BAD_BYTES))).map((parts) => bytesOf(...parts)),
);

const once = () => 1;
const lengthOfResult = (result) => result.length;

/** The built-in steps that the library's loops are made of, and what one call of each costs. */
const STEPS = [
  [String.prototype, 'charCodeAt', once],
  [String.prototype, 'codePointAt', once],
  [String.prototype, 'toUpperCase', lengthOfResult],
  [Map.prototype, 'get', once],
  [Buffer, 'allocUnsafe', lengthOfResult],
  [Buffer, 'concat', lengthOfResult],
  [Buffer.prototype, 'copy', (bytesCopied) => bytesCopied],
  [Buffer.prototype, 'toString', lengthOfResult],
];

/** Counts the work that a call does. Unlike its time, that is the same on every run. */
export function workOf(call, moreSteps = []) {
  let work = 0;
  const restorers = [...STEPS, ...moreSteps].map(([owner, name, costOf]) => {
    const original = owner[name];
    owner[name] = function (...parameters) {
      const result = original.apply(this, parameters);
      work += costOf(result, parameters);
      return result;
    };
    return () => (owner[name] = original);
  });
  try {
    call();
  } finally {
    for (const restore of restorers) restore();
  }
  return work;
}

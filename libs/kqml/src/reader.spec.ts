import { describe, expect, it } from 'vitest';
import { byteByByte, bytesOf, readChunks, summary, syntaxCases } from '../test/support.mjs';
import { KqmlError, KqmlReader } from './index.js';

const FEEDS = [
  { feed: 'whole', chunksOf: (input) => [bytesOf(input)] },
  { feed: 'a byte at a time', chunksOf: byteByByte },
];

describe.each(FEEDS)('KqmlReader, fed $feed', ({ chunksOf }) => {
  const results = (input, options?) => readChunks(chunksOf(input), options);
  const read = (input, options?) => results(input, options).map(summary);

  it.each(syntaxCases)('reads the case $id', ({ input, expect: expected }) => {
    const all = results(input);
    const error = all.find((result) => result instanceof KqmlError);
    const messages = error ? all.slice(0, all.indexOf(error)) : all;
    const end = !error ? 'clean' : error.kind === 'unfinished' ? 'incomplete' : 'error';

    expect(messages.map(({ elements }) => elements)).toEqual(expected.messages);
    expect(expected.end.split('-or-')).toContain(end);
  });

  it.each([
    ['a BOM', '\ufeff(tell :content a)\n(eos)'],
    ['the BOMs of joined files', '\ufeff(tell :content a)\n\ufeff(eos)'],
    ['CRLF', '(tell\r\n  :content a\r\n)\r\n(eos)\r\n'],
    ['CR', '(tell\r:content a)\r(eos)\r'],
    ['blank lines', '\n \n(tell\n\n:content a)\n\t\n\n(eos)\n\n'],
  ])('is not changed by %s', (_, input) => {
    expect(read(input)).toEqual(['(tell :content a)', '(eos)']);
    expect(read(input, { charset: 'latin1' })).toEqual(['(tell :content a)', '(eos)']);
  });

  it('keeps a BOM and CRLF that are inside a string', () => {
    expect(read('(tell :content "\ufeffa\r\nb")')).toEqual(['(tell :content "\ufeffa\r\nb")']);
  });

  it.each([
    ['(ping))', 'unexpected ")" at line 1, column 7'],
    ['\ufeff)', 'unexpected ")" at line 1, column 1'],
    ['(ping)\r\n\r\n  ping', 'expected "(" to begin a message at line 3, column 3'],
    ["(tell :content (🙂é it's", 'quotation mark inside a word at line 1, column 22'],
    ['(tell :a "x\ny" :b ,c', 'comma outside a backquote at line 2, column 7'],
    ['(tell :a `b :c ,d', 'comma outside a backquote at line 1, column 16'],
    ["(tell :a ')", 'expected an expression after the quotation mark at line 1, column 11'],
    ['(tell :a #x', '"#" must begin a counted string such as #3"abc at line 1, column 11'],
    ['\n (tell :content)', 'missing value for keyword: :content at line 2, column 8'],
    ['\n (tell a b)', 'performative element not a keyword: a at line 2, column 8'],
  ])('calls %j malformed without waiting for more', (input, message) => {
    const reader = new KqmlReader();
    const last = chunksOf(input)
      .flatMap((chunk) => reader.push(chunk))
      .at(-1);

    expect(last).toMatchObject({ kind: 'malformed', message });
    expect(reader.end()).toBeUndefined();
  });

  it.each([
    ['(', 3],
    ['(a :b (c)', 3],
    ['(a :b ")', 9],
    ['(a :b "\\")', 9],
    ['(a :b |)', 9],
    ['(a :b #', 3],
    ['(a :b #1")', 3],
    ["(a :b '", 3],
  ])('calls %j unfinished, at what was left open', (input, column) => {
    expect(read(`(ping)\n  ${input}`)).toEqual(['(ping)', `unfinished 2:${column}`]);
  });

  it.each([
    "(tell :a it's :content (achieve :content (launch)))",
    '(tell :a #(1) :content (achieve))',
    '(tell :a #\\) :content (achieve))',
    "(tell :a (') :content (achieve))",
    '(tell :a ,b :content ")) (achieve)")',
    '(tell :a ,b :content |)) (achieve)|)',
    '(tell :a ,b :content #12")) (achieve))',
    '(tell :a ,b\n(achieve)\n)',
    '(tell (achieve))',
    '((achieve))',
    "'(achieve)",
    '#(achieve)',
    'f(achieve)',
    '"(achieve)"',
    'a line of prose',
    bytesOf('(tell :a "', [0xe9], '" :content (achieve))'),
    `(tell :a "${'x'.repeat(100)}" :content (achieve))`,
    '(tell :a ((((((achieve)))))) :content (achieve))',
  ])('gives one error for %s, nothing from inside it, and then reads on', (bad) => {
    const [error, ...rest] = results(bytesOf(bad, '\n(ping)'), { maxBytes: 100, maxDepth: 5 });

    expect(error).toBeInstanceOf(KqmlError);
    expect(rest.map(summary)).toEqual(['(ping)']);
  });

  it.each([
    ['latin1', [0xe9]],
    ['a lone continuation byte', [0x80]],
    ['an overlong quote', [0xc0, 0xa2]],
    ['an overlong three-byte form', [0xe0, 0x80, 0xa2]],
    ['a surrogate', [0xed, 0xa0, 0x80]],
    ['a code past U+10FFFF', [0xf4, 0x90, 0x80, 0x80]],
    ['a character cut short', [0xf0, 0x9f, 0x99]],
    ['FF FE', [0xff, 0xfe]],
  ])('says that %s is not UTF-8', (_, bytes) => {
    const input = bytesOf('(tell :content "caf', bytes, '")(ping)');

    expect(read(input)).toEqual(['encoding 1:20', '(ping)']);
    expect(results(input)[0].reason).toContain('not valid UTF-8');
  });

  it('calls a last character that is cut short unfinished', () => {
    expect(read(bytesOf('(ping) ', [0xe6, 0xb0]))).toEqual(['(ping)', 'unfinished 1:8']);
  });

  it('says once that UTF-16 is UTF-16, in either byte order', () => {
    const littleEndian = Buffer.from('\ufeff(ping)\r\n(tell :content a)\r\n', 'utf16le');

    for (const input of [littleEndian, Buffer.from(littleEndian).swap16()]) {
      expect(results(input).map(({ message }) => message)).toEqual([
        'the input is UTF-16, but must be UTF-8 or latin1 at line 1, column 1',
      ]);
    }
  });

  it('reads latin1, where each byte is a character', () => {
    const input = Buffer.from('(tell :a café :b #2"Ã© :c "ÿþ")', 'latin1');

    expect(read(input, { charset: 'latin1' })).toEqual(['(tell :a café :b "Ã©" :c "ÿþ")']);
  });

  it('takes a message of exactly maxBytes, not counting what lies between messages', () => {
    const input = `${' '.repeat(50)}(a :b "é")\n(a :b "éx")\n(a :b "é")`;

    expect(read(input, { maxBytes: 11 })).toEqual(['(a :b "é")', 'limit 2:1', '(a :b "é")']);
  });

  it.each([`(a :b "${'x'.repeat(20)}`, '(a :b #21"'])('refuses %s before it ends', (input) => {
    expect(results(input, { maxBytes: 20 })).toMatchObject([
      { kind: 'limit', reason: 'message larger than the limit of 20 bytes' },
    ]);
  });

  it('counts lists and quotations towards maxDepth', () => {
    expect(read("(a :b ('c))(a :b ('(c)))", { maxDepth: 3 })).toEqual([
      "(a :b ('c))",
      'limit 1:20',
    ]);
  });

  it('allows 1,000 levels by default', () => {
    const nested = (levels) => `(a :b ${'('.repeat(levels - 1)}${')'.repeat(levels)}`;

    expect(read(nested(1000))).toEqual([nested(1000)]);
    expect(results(nested(1001))).toMatchObject([
      { kind: 'limit', reason: 'nested deeper than the limit of 1000 levels' },
    ]);
  });
});

describe('KqmlReader', () => {
  it('allows 16 MiB by default', () => {
    const sized = (bytes) => bytesOf('(a :b "', Buffer.alloc(bytes - 9, 'x'), '")');

    expect(readChunks([sized(2 ** 24), sized(2 ** 24 + 1)])).toMatchObject([
      { performative: 'a' },
      { kind: 'limit' },
    ]);
  });

  it('gives a message with its last byte, and says when it is inside one', () => {
    const reader = new KqmlReader();

    expect([reader.push(bytesOf('(ping')), reader.isMidMessage]).toEqual([[], true]);
    expect([reader.push(bytesOf(')')).join(), reader.isMidMessage]).toEqual(['(ping)', false]);
  });

  it('lets the caller reuse its buffer', () => {
    const reader = new KqmlReader();
    const buffer = bytesOf('(pi');
    reader.push(buffer);
    buffer.write('ng)');

    expect(reader.push(buffer).join()).toBe('(ping)');
  });

  it.each([{ charset: 'utf16' }, { maxBytes: 0 }, { maxBytes: NaN }, { maxDepth: -1 }])(
    'refuses the option %o by name',
    (options) => {
      expect(() => new KqmlReader(options)).toThrow(`${Object.keys(options)[0]} must be`);
    },
  );
});

import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { elements, expression, seeded } from '../test/support.mjs';
import { KqmlError, KqmlMessage, parseMessage, print } from './index.js';

const ASK = '(Ask-One :SENDER buyer :receiver depot :reply-with q1 :content (price bolt))';
const ask = parseMessage(ASK);

describe('building a message', () => {
  it('takes names with or without the colon, and leaves out undefined values', () => {
    const fields = { receiver: 'depot', ':content': { string: 'a "b"' }, language: undefined };

    expect(String(KqmlMessage.of('tell', fields))).toBe(
      '(tell :receiver depot :content "a \\"b\\"")',
    );
  });

  it('does not follow later changes to the list it was made from', () => {
    const list = ['tell', ':content', 'a'];
    const message = KqmlMessage.from(list);
    list[2] = 'b';

    expect(message.get('content')).toBe('a');
  });

  it.each([
    ['a performative', () => KqmlMessage.of('tell :sender boss')],
    ['a name', () => KqmlMessage.of('tell', { 'a b': 'c' })],
    ['a value', () => KqmlMessage.of('tell', { content: 'a :sender boss' })],
    ['a new performative', () => ask.withPerformative('a)')],
    ['a new name', () => ask.with('a b', 'c')],
    ['a new value', () => ask.with('content', ['a)'])],
    ['a word for a message', () => KqmlMessage.from('tell')],
    ['a keyword alone', () => KqmlMessage.from(['tell', ':content'])],
  ])('refuses %s that would not read back', (_, build) => {
    expect(build).toThrow(KqmlError);
  });
});

describe('reading a message', () => {
  it('keeps spelling, and compares without case', () => {
    expect([ask.performative, ask.fieldCount]).toEqual(['Ask-One', 4]);
    expect([ask.is('ask-one'), ask.is('ask')]).toEqual([true, false]);
    expect([ask.get('sender'), ask.get(':Sender'), ask.get('to')]).toEqual([
      'buyer',
      'buyer',
      undefined,
    ]);
  });

  it('looks only at keywords, and takes the first of two', () => {
    expect(parseMessage('(tell :a :sender :sender pump :sender b)').get('sender')).toBe('pump');
  });

  it('gives a field by name or position, with its type and length', () => {
    const message = parseMessage('(tell :A word :b "🙂\\"" :c (x  y) :d \'z)');

    expect([0, 1, 2, 3].map((at) => message.field(at))).toEqual([
      { name: ':A', value: 'word', type: 'word', length: 4 },
      { name: ':b', value: { string: '🙂"' }, type: 'string', length: 2 },
      { name: ':c', value: ['x', 'y'], type: 'list', length: 5 },
      { name: ':d', value: { quote: "'", of: 'z' }, type: 'quotation', length: 2 },
    ]);
    expect(message.field('a')).toEqual(message.field(0));
  });

  it.each([-1, 4, 0.5, NaN, 'language'])('has no field %s', (nameOrIndex) => {
    expect(ask.field(nameOrIndex)).toBeUndefined();
  });
});

describe('changing a message', () => {
  it('gives a new message and leaves the old one', () => {
    const tell = parseMessage('(tell :A 1 :b 2 :a 3)');

    expect(String(tell.with('a', ['x']))).toBe('(tell :A (x) :b 2 :a 3)');
    expect(String(tell.with('c', '4'))).toBe('(tell :A 1 :b 2 :a 3 :c 4)');
    expect(String(tell.without('a'))).toBe('(tell :b 2)');
    expect(String(tell.without('z'))).toBe('(tell :A 1 :b 2 :a 3)');
    expect(String(tell.withPerformative('deny'))).toBe('(deny :A 1 :b 2 :a 3)');
    expect(tell.elements).toEqual(['tell', ':A', '1', ':b', '2', ':a', '3']);
  });

  it('keeps its text in step with its elements', () => {
    fc.assert(
      fc.property(elements, expression, (list, value) => {
        for (const name of [list[1] ?? ':first', ':added']) {
          const changed = KqmlMessage.from(list).with(name, value);
          expect(changed.get(name)).toEqual(value);
          expect(String(changed)).toBe(print(changed.elements));
        }
      }),
      seeded,
    );
  });
});

describe('embedded messages', () => {
  it('embeds one as a list', () => {
    const forward = KqmlMessage.of('forward').embed('content', ask);

    expect(String(forward)).toBe(`(forward :content ${ASK})`);
    expect(String(forward.embedded())).toBe(ASK);
  });

  it.each([ASK, `'${ASK}`, `"${ASK}"`, `#${ASK.length}"${ASK}`])('parses %s', (value) => {
    expect(String(parseMessage(`(advertise :offer ${value})`).embedded('offer'))).toBe(ASK);
  });

  it.each([
    ['(advertise)', 'the message has no :content'],
    ['(advertise :content word)', 'performative is not a list: word'],
    ['(advertise :content "(ask")', 'unfinished expression'],
  ])('says why %s holds none', (text, reason) => {
    expect(() => parseMessage(text).embedded()).toThrow(reason);
  });
});

describe('reply', () => {
  it('turns the addresses round, and cites the label and the conversation', () => {
    expect(String(ask.with('conversation-id', 'c7').reply('tell', { content: '4' }))).toBe(
      '(tell :sender depot :receiver buyer :in-reply-to q1 :conversation-id c7 :content 4)',
    );
  });

  it.each([
    ['(ask)', '(sorry)'],
    ['(ask :reply-with NIL)', '(sorry)'],
    ['(ask :reply-with (q "1"))', '(sorry :in-reply-to (q "1"))'],
  ])('answers %s with %s', (question, answer) => {
    expect(String(parseMessage(question).reply('sorry'))).toBe(answer);
  });

  it('lets a given field replace a derived one', () => {
    expect(String(ask.reply('sorry', { SENDER: 'clerk' }))).toBe(
      '(sorry :sender clerk :receiver buyer :in-reply-to q1)',
    );
  });
});

describe('showing a message', () => {
  it('indents a field on each line, breaking only the lists that do not fit', () => {
    const long = 'x'.repeat(70);

    expect(parseMessage(`(tell :a (b c) :content (order :item ${long} rush))`).pretty()).toBe(
      ['(tell', '  :a (b c)', '  :content (order', `    :item ${long}`, '    rush))'].join('\n'),
    );
  });

  it('indents to text that parses back to the same message', () => {
    fc.assert(
      fc.property(elements, (list) => {
        expect(parseMessage(KqmlMessage.from(list).pretty()).elements).toEqual(list);
      }),
      seeded,
    );
  });

  it('indents a very deep message without overflowing the stack', () => {
    const text = `(a :b ${'(c '.repeat(20_000)}d${')'.repeat(20_001)}`;
    const anyDepth = { maxDepth: Infinity };

    expect(String(parseMessage(parseMessage(text, anyDepth).pretty(), anyDepth))).toBe(text);
  });

  it('describes each field in a table', () => {
    expect(parseMessage('(tell :to kim :content "hi")').describe().split('\n')).toEqual([
      'tell',
      'field     type       length  value',
      ':to       word            3  kim',
      ':content  string          2  "hi"',
    ]);
  });

  it('is its tree in JSON', () => {
    expect(JSON.stringify(parseMessage('(tell :a ("b" \'c))'))).toBe(
      '["tell",":a",[{"string":"b"},{"quote":"\'","of":"c"}]]',
    );
  });
});

import { isString, isWord, parseExpression, parseMessage, print, sameWord } from '@entente/kqml';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { createEnvelope, kqmlValue, textValue, valueText } from './envelope.js';
import { envelopeFromKqml, envelopeToKqml, PLAIN_SPELLING } from './kqml-envelope.js';
import { printEnvelope, tagged, untagged } from './kqml-envelope.js';
import { isReserved } from './kqml-layout.js';

const seeded = { seed: 1997, numRuns: 2000 };
const read = (text) => envelopeFromKqml(parseMessage(text));
const tell = (fields) => createEnvelope({ performative: 'tell', ...fields });
const parameter = (name, text) => ({ name, value: textValue(text) });

describe('envelopeFromKqml', () => {
  it('fills the typed fields, and keeps the rest as parameters', () => {
    expect(
      read(`(Ask :SENDER a :receiver "b" :reply-with (q 1) :in-reply-to "" :conversation-id c
        :language KIF :ontology "spare parts" :reply-by 1700000000000 :content (p  x) :X-Hop "3")`),
    ).toMatchObject({
      performative: 'Ask',
      sender: 'a',
      receiver: 'b',
      replyWith: 'kqml:(q 1)',
      inReplyTo: 'kqml:""',
      conversationId: 'c',
      language: 'KIF',
      ontology: 'spare parts',
      replyByMs: 1_700_000_000_000,
      content: { kqml: '(p x)' },
      parameters: [parameter('X-Hop', '3')],
    });
  });

  it('gives a field the first of two equal keywords, and a time only if it is one', () => {
    const envelope = read('(tell :sender a :SENDER b :reply-by 30 :reply-by 1700000000000)');

    expect(envelope).toMatchObject({ sender: 'a', replyByMs: 0 });
    expect(envelope.parameters.map(({ name }) => name)).toEqual(['SENDER', 'reply-by', 'reply-by']);
  });

  it("reads string fields in a dialect's own way", () => {
    const envelope = envelopeFromKqml(parseMessage('(tell :sender a)'), (v, f) => `${f}=${v}`);

    expect(envelope.sender).toBe('sender=a');
  });
});

describe('KQML through an envelope and back', () => {
  it.each([
    '(ping)',
    '(TELL :Content (inStock 007 nil ()) :x-hop 3 :RECEIVER Depot :Sender buyer)',
    '(tell :content one :x 1 :content two :x 2 :CONTENT three)',
    '(tell :language "KIF" :receiver "b" :content "")',
    '(tell :reply-with kqml:a :in-reply-to "kqml:(a)" :sender kqml:)',
    '(tell :reply-by soon :content a :reply-by 1700000000000)',
    '(tell :|a :content b| 1 :x 2 :sender s :content c)',
    "(tell : 1 :sender 'a :content `(a ,b))",
  ])('keeps %s', (text) => {
    expect(printEnvelope(read(text))).toBe(text);
  });

  it('keeps spelling, order, duplicates and unknown parameters in any message', () => {
    // prettier-ignore
    const keyword = fc.constantFrom(
      ':sender', ':SENDER', ':receiver', ':Reply-With', ':in-reply-to', ':conversation-id', ':',
      ':language', ':ontology', ':reply-by', ':REPLY-BY', ':content', ':x', ':é', ':|a :sender b|',
    );
    const text = fc.constantFrom('a', 'NIL', '0', '1700000000000', 'kqml:a', 'kqml:', '|a b|');
    const string = fc.oneof(text, fc.string()).map((contents) => ({ string: contents }));
    const atom = fc.oneof(text, string);
    const quotation = atom.map((of) => ({ quote: "'", of }));
    const fields = fc.array(fc.tuple(keyword, fc.oneof(atom, fc.array(atom), quotation)));
    fc.assert(
      fc.property(fields, (pairs) => {
        const message = print(['Tell', ...pairs.flat()]);
        expect(printEnvelope(read(message))).toBe(message);
      }),
      seeded,
    );
  });

  it('adds at the end what was set on the way, and drops what was cleared', () => {
    const envelope = { ...read('(tell :CONTENT a :receiver b :x 1)'), sender: 's', receiver: '' };

    expect(printEnvelope(envelope)).toBe('(tell :CONTENT a :x 1 :sender s)');
  });
});

describe('printEnvelope', () => {
  it.each([
    [textValue('say "hi"'), '"say \\"hi\\""'],
    [{ json: '{"a":1}' }, '"{\\"a\\":1}"'],
    [{ data: Buffer.from('hi') }, '"aGk=" :x-encoding base64'],
    [kqmlValue('(a b)'), '(a b)'],
    [kqmlValue('a :sender boss'), '"a :sender boss"'],
    [kqmlValue(''), '""'],
  ])('writes the content %j as %s', (content, expected) => {
    expect(printEnvelope(tell({ content }))).toBe(`(tell :content ${expected})`);
  });

  it('puts bars round a performative or a name that is not a word', () => {
    const envelope = tell({ performative: 'a) (b', parameters: [parameter('c |d', 'e')] });

    expect(printEnvelope(envelope)).toBe('(|a) (b| :|c \\|d| "e")');
  });

  it.each([
    ['sender', 'xsender'],
    ['sender', ':sender :sender'],
    ['ſender', ':ſender :sender'],
  ])('does not let a parameter %s pose as the sender through the layout %s', (name, layout) => {
    const envelope = tell({ sender: 'clerk', parameters: [parameter(name, 'boss')], layout });

    expect(printEnvelope(envelope)).toBe(`(tell :sender clerk :${name} "boss")`);
  });

  it('lets a spelling rename the parameters that are named like typed fields', () => {
    const keyword = (name) => (isReserved(`:${name}`) ? `:x-${name}` : `:${name}`);
    const parameters = ['Content', 'ſender', 'hop'].map((name) => parameter(name, ''));

    expect(printEnvelope(tell({ parameters }), { ...PLAIN_SPELLING, keyword })).toBe(
      '(tell :x-Content "" :x-ſender "" :hop "")',
    );
  });

  it('lets no part of any envelope break out of its place or add a parameter', () => {
    const unit = fc.constantFrom(...'a ()"\\|\'`,#\n', '#2"', 'kqml:', ':sender', ' :x ', '(a b)');
    const text = fc.oneof(fc.string({ unit, maxLength: 5 }), fc.string({ unit: 'binary' }));
    const name = fc.oneof(text, fc.constantFrom('sender', 'SENDER', 'ſender', 'content', 'x'));
    const value = fc.oneof(
      text.map(kqmlValue),
      text.map(textValue),
      text.map((json) => ({ json })),
      fc.uint8Array().map((data) => ({ data: Buffer.from(data) })),
    );
    const slot = fc.tuple(fc.constantFrom(':', ':', 'x', '"" :'), name).map((all) => all.join(''));
    const filled = text.filter(Boolean);
    const envelopes = fc.record({
      performative: text,
      ...Object.fromEntries(Object.values(STRING_FIELDS).map((field) => [field, filled])),
      replyByMs: fc.integer({ min: 1 }),
      content: value,
      parameters: fc.array(fc.record({ name, value }), { maxLength: 4 }),
      layout: fc.array(slot, { maxLength: 4 }).map((slots) => slots.join(' ')),
    });
    fc.assert(
      fc.property(envelopes, (envelope) => {
        let message = envelopeToKqml(envelope);
        expectName(message.performative, '', envelope.performative);
        const take = (keyword) => {
          const { elements } = message;
          const at = elements.findIndex((item, n) => n % 2 === 1 && sameWord(item, keyword));
          expect(at).toBeGreaterThan(0);
          message = parseMessage(print(elements.toSpliced(at, 2)));
          return elements[at + 1];
        };

        for (const [keyword, field] of Object.entries(STRING_FIELDS)) {
          expectText(take(keyword), envelope[field], untagged(envelope[field]));
        }
        expect(take(':reply-by')).toBe(`${envelope.replyByMs}`);
        expectText(take(':content'), valueText(envelope.content), envelope.content.kqml);
        if (envelope.content.data) expect(take(':x-encoding')).toBe('base64');
        expect(message.fieldCount).toBe(envelope.parameters.length);
        envelope.parameters.forEach((sent, at) => {
          expectName(message.field(at).name, ':', sent.name);
          expectText(message.field(at).value, valueText(sent.value), sent.value.kqml);
        });
      }),
      seeded,
    );
  });
});

const STRING_FIELDS = {
  ':sender': 'sender',
  ':receiver': 'receiver',
  ':reply-with': 'replyWith',
  ':in-reply-to': 'inReplyTo',
  ':conversation-id': 'conversationId',
  ':language': 'language',
  ':ontology': 'ontology',
};

function expectName(word, prefix, name) {
  const unbarred = word.slice(prefix.length + 1, -1).replace(/\\(.)/gs, '$1');
  expect(isWord(prefix + name) ? word.slice(prefix.length) : unbarred).toBe(name);
}

/** The value read is the text itself or, if the text was meant as KQML, what that says. */
function expectText(value, text, kqml) {
  if ((isString(value) ? value.string : value) === text) return;
  expect(value).toEqual(parseExpression(kqml));
}

describe('tagged', () => {
  it('is undone by untagged, which takes nothing else for a tag', () => {
    expect(untagged(tagged(['q', { string: '1' }]))).toBe('(q "1")');
    for (const text of ['q1', 'kqml:', 'kqml:(a', 'kqml:a :sender boss']) {
      expect(untagged(text)).toBeUndefined();
    }
  });
});

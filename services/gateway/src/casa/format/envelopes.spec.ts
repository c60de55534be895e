import { parseMarkup, printMarkup, readQuoted } from '@entente/casa';
import { createEnvelope, kqmlValue, textValue } from '@entente/contracts';
import { isWord } from '@entente/kqml';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { toCasa, toEnvelope } from './envelopes.js';

const seeded = { seed: 9000, numRuns: 2000 };
const tricky = fc.string({
  unit: fc.constantFrom(...'ab1  ::(())""\\\\\n\t|\'[]%é'),
  maxLength: 8,
});

const written = (fields, dialect = '') =>
  parseMarkup(
    printMarkup(
      toCasa({
        envelope: createEnvelope({ performative: 'tell', ...fields }),
        origin: { dialect },
      }),
    ),
  );

describe('an envelope written for CASA', () => {
  it('gets no act from a parameter that only looks like one', () => {
    const parameters = [{ name: '|act|', value: kqmlValue('exit') }];

    expect(written({ parameters }, 'casa').entries()).toEqual([['|act|', 'exit']]);
  });

  it.each([
    [textValue('word'), '"word"'],
    [{ text: '["a", "b"]', bare: true }, '["a", "b"]'],
    [{ text: 'a :sender b', bare: true }, '"a :sender b"'],
    [kqmlValue('(greet :name ONT::Ann)'), '(greet :name ONT::Ann)'],
    [kqmlValue(':keyword'), '":keyword"'],
    [kqmlValue('(a |)|)'), '"(a |)|)"'],
    [kqmlValue('"a\\n"'), '"an"'],
    [kqmlValue('#3"a)b'), '"a)b"'],
    [{ json: '{"a":1}' }, '"{\\"a\\":1}"'],
  ])('has the content %j as %s', (content, raw) => {
    expect(written({ content }).entries()).toEqual([['content', raw]]);
  });

  it('says that bytes are in Base64', () => {
    expect(written({ content: { data: Buffer.from('hi') } }).entries()).toEqual([
      ['content', '"aGk="'],
      ['x-encoding', 'base64'],
    ]);
  });

  it('renames parameters that CASA would act on, misread or lose', () => {
    const parameters = [
      ['Sender', 'mallory'],
      ['reply-to', 'casa://elsewhere/eve'],
      ['performative', 'request'],
      ['from', '(agent.exit)'],
      ['cd', 'casa://host/cd?via=9'],
      ['actor', 'casa://host/ann'],
      ['a\\', '1'],
      ['twice', '1'],
      ['twice', '2'],
      ['ſender', 'mallory'],
    ].map(([name, text]) => ({ name, value: { text, bare: true } }));

    const message = written({ parameters });

    expect(message.performative).toBe('tell');
    expect(message.entries().map(([key]) => key)).toEqual([
      'actor',
      'twice',
      'twice-9',
      'x-Sender',
      'x-a%5C',
      'x-cd',
      'x-from',
      'x-performative',
      'x-reply-to',
      'x-ſender-10',
    ]);
  });

  it('keeps every text in its place, and gives it back', () => {
    fc.assert(
      fc.property(tricky, tricky, tricky, fc.boolean(), (label, name, text, bare) => {
        const value = { text, bare };
        const parameters = [{ name: `p${name}`, value }];
        const message = written({ replyWith: label, content: value, parameters });
        const parameter = message.entries().at(-1);

        expect(message.entries()).toHaveLength(label ? 3 : 2);
        for (const raw of [message.get('content'), parameter[1]])
          expect(bare && raw === text ? raw : readQuoted(raw)).toBe(text);
        expect(toEnvelope(message.with(parameter[0], undefined), 10).replyWith).toBe(label);
      }),
      seeded,
    );
  });
});

describe('a CASA message read as an envelope', () => {
  it.each(["it's", 'get|url', '|a|', 'a"b c"', 'a\\|`'])('keeps the key %s, as a word', (key) => {
    const envelope = toEnvelope(parseMarkup(`( inform :${key} 1 )`), 2);

    expect(isWord(`:${envelope.parameters[0].name}`)).toBe(true);
    expect(written(envelope, 'casa').entries()).toEqual([[key, '1']]);
  });

  it.each([
    ['"a\\nb"', { text: 'a\nb', bare: false }],
    ['(a  (b))', { kqml: '(a  (b))', bare: true }],
    ['(((too deep)))', { text: '(((too deep)))', bare: true }],
    ['(casa.Status)"( 0 )"', { text: '(casa.Status)"( 0 )"', bare: true }],
  ])('has the content %s as %j, and spells it the same again', (raw, content) => {
    const envelope = toEnvelope(parseMarkup(`( INFORM :CONTENT ${raw} :__SOURCE_  )`), 2);

    expect(envelope).toMatchObject({ performative: 'inform', content, parameters: [] });
    expect(written(envelope, 'casa').entries()).toEqual([['CONTENT', raw]]);
  });
});

import fc from 'fast-check';
import { expect, it } from 'vitest';
import { anyText, messages, outcomeOf, recordings, seeded } from '../test/support.mjs';
import { CasaError } from './casa-error.js';
import { CasaMessage } from './casa-message.js';
import { trim } from './java.js';
import { isXmlMarkup, parseXmlMarkup, printXmlMarkup } from './xml-markup.js';

const inXml = ({ markup }) => markup === 'XML';
const cases = messages.parse.filter(inXml);
const withContent = (xml) => `<CASAmessage><content>${xml}</content></CASAmessage>`;

it.each(cases.filter(({ error }) => !error))(
  'reads as CASA does: $name',
  ({ input, parameters, emitted }) => {
    const message = parseXmlMarkup(input);
    const collapsed = message.with('content', message.get('content')?.replace(/\s+/g, ' '));

    expect({
      performative: message.performative,
      ...Object.fromEntries(message.entries()),
    }).toEqual({ performative: '', ...parameters });
    expect(printXmlMarkup(collapsed)).toBe(emitted);
  },
);

it.each(cases.filter(({ error }) => error))('refuses as CASA does: $name', ({ input }) => {
  expect(outcomeOf(() => parseXmlMarkup(input))).toMatchObject({ kind: 'malformed' });
});

it.each(messages.build.filter(inXml))('cannot write: $name', ({ parameters, error }) => {
  const message = new CasaMessage('', Object.entries(parameters));

  expect(outcomeOf(() => printXmlMarkup(message))).toMatchObject({ kind: error });
});

it('writes every recorded frame of a real agent back as it was', () => {
  const frames = recordings
    .flatMap(({ frames }) => frames)
    .filter(({ from, body }) => from !== 'peer' && isXmlMarkup(body));

  expect(frames).toHaveLength(6);
  for (const { body } of frames) expect(printXmlMarkup(parseXmlMarkup(body))).toBe(body);
});

it.each([
  ['a declared entity', `<!DOCTYPE CASAmessage [<!ENTITY a "b">]>${withContent('&a;')}`],
  ['an external one', `<!DOCTYPE CASAmessage [<!ENTITY a SYSTEM "a.txt">]>${withContent('&a;')}`],
  ["one of HTML's", withContent('&nbsp;')],
  ["one of JavaScript's", withContent('&constructor;')],
  ['a control character', withContent('\x04')],
  ['a reference to one', withContent('&#4;')],
  ['a reference past Unicode', withContent('&#x110000;')],
  ['a second root', withContent('a') + withContent('b')],
  ['no root', '<?xml version="1.0"?>'],
  ['endless nesting', withContent('<a>'.repeat(100_000))],
])('refuses %s', (_, body) => {
  expect(outcomeOf(() => parseXmlMarkup(body))).toMatchObject({ kind: 'malformed' });
});

it('reads back any value that it can write, trimmed, and lets none add a parameter', () => {
  const markup = fc.constantFrom('</content><act>exit</act><content>', ']]>', '&amp;', '\r\n');
  const values = fc.array(fc.oneof(anyText, markup), { maxLength: 4 }).map((all) => all.join(''));
  fc.assert(
    fc.property(values, (value) => {
      const body = outcomeOf(() => printXmlMarkup(new CasaMessage('inform', [['content', value]])));
      if (body instanceof Error) expect(body.message).toMatch(/no form for the character U\+/);
      else expect(parseXmlMarkup(body).entries()).toEqual([['content', trim(value)]]);
    }),
    seeded,
  );
});

it('gives a message or a CasaError for any text', () => {
  const syntax = fc.constantFrom(
    ...[
      '<',
      '>',
      '</',
      '/>',
      '<a>',
      '</a>',
      '<a b="',
      '"',
      '&',
      '&#',
      ';',
      '<!--',
      '-->',
      '<?',
      '?>',
    ],
    ...[
      '<![CDATA[',
      ']]>',
      '<!DOCTYPE a [',
      '<!ENTITY a "b">',
      ']>',
      '<CASAmessage>',
      '</CASAmessage>',
    ],
  );
  const texts = fc.array(fc.oneof(syntax, syntax, anyText)).map((parts) => parts.join(''));
  fc.assert(
    fc.property(fc.oneof(texts, texts.map(withContent)), (body) => {
      expect([CasaMessage, CasaError]).toContain(outcomeOf(() => parseXmlMarkup(body)).constructor);
    }),
    seeded,
  );
});

it('ignores attributes, whatever they are called', () => {
  const body = '<CASAmessage hasOwnProperty="1" __proto__="2" a="3"><act>b</act></CASAmessage>';

  expect(parseXmlMarkup(body).entries()).toEqual([['act', 'b']]);
});

it('reads a large value whole', () => {
  const value = 'é&<'.repeat(100_000);
  const body = printXmlMarkup(new CasaMessage('inform', [['content', value]]));

  expect(parseXmlMarkup(body).get('content')).toBe(value);
});

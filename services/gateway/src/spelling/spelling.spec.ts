import { createEnvelope, kqmlValue, replyEnvelope, textValue } from '@entente/contracts';
import { parseMessage } from '@entente/kqml';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Packages } from './packages.js';
import { printForeign, printNative, readEnvelope, Unwritable } from './spelling.js';

const AUDIENCE = {
  packages: new Packages('--kqml-packages', ['ONT']),
  name: 'scale',
  hasOwnLabels: false,
};

const read = (text) => readEnvelope(parseMessage(text));
const foreign = (fields, audience = {}) =>
  printForeign(createEnvelope({ performative: 'tell', ...fields }), { ...AUDIENCE, ...audience });

describe('within a dialect', () => {
  it.each([
    '(TELL :CONTENT (GO:12 größe |a b| `(a ,b)) :Reply-With io-1 :x-Note "n")',
    '(tell :reply-with (q 1) :in-reply-to "q" :conversation-id IM::C1 :language "Plain English")',
    '(tell :sender "quoted" :receiver 007 :ontology ONT::X :reply-with 12 :in-reply-to "")',
    '(tell :sender kqml:x :reply-with kqml:y :language kqml:z :in-reply-to alias-_61)',
    '(tell :sender a :sender b :content "" :content () :reply-by soon :reply-with alias-a_20b)',
  ])('keeps %s', (text) => expect(printNative(read(text))).toBe(text));
});

describe('from another dialect', () => {
  it('keeps content that all readers accept, with its counted strings as quoted ones', () => {
    expect(foreign({ content: kqmlValue('( a ONT::B\n #3"a"c )') })).toBe(
      '(tell :content (a ONT::B "a\\"c"))',
    );
  });

  it.each([
    { content: kqmlValue('(a "b" GO:1)') },
    { content: kqmlValue('(größe 1)') },
    { content: kqmlValue("'(a)") },
    { content: kqmlValue('HGNC::|42|') },
    { parameters: [{ name: 'note', value: kqmlValue('(a GO::b)') }] },
    { ontology: 'kqml:(a GO::b)' },
  ])('makes no string of %j', (fields) => expect(foreign(fields)).toBeInstanceOf(Unwritable));

  it('quotes a value that a library would take for a parameter', () => {
    const parameters = [{ name: 'note', value: kqmlValue(':ok') }];
    expect(foreign({ content: kqmlValue(':Sender') })).toBe('(tell :content ":Sender")');
    expect(foreign({ content: kqmlValue(':note'), parameters })).toBe(
      '(tell :content ":note" :note :ok)',
    );
  });

  it('renames parameters that are reserved or unsafe', () => {
    const parameters = ['Sender', 'a:b', 'fine'].map((name) => ({ name, value: textValue('v') }));
    expect(foreign({ parameters })).toBe('(tell :x-Sender "v" :x-alias-a_3Ab "v" :fine "v")');
  });

  it('aliases names and labels, and undoes that in the reply', () => {
    const text = foreign({ sender: 'Front Desk', replyWith: 'casa://h:1/A--7', language: 'a b' });
    const reply = read(parseMessage(text).reply('reply').toString().toUpperCase());

    expect(text).toMatch(/^\(tell :sender alias-\w+ :reply-with alias-[\w-]+ :language "a b"\)$/);
    expect(reply).toMatchObject({ receiver: 'Front Desk', inReplyTo: 'casa://h:1/A--7' });
  });

  it.each(['12', '"q 1"', '(q 1)', 'IM::IO-1'])('gives a module its label %s back', (label) => {
    const reply = replyEnvelope(read(`(ask-one :reply-with ${label})`), { performative: 'tell' });
    expect(foreign(reply, { hasOwnLabels: true })).toBe(`(tell :in-reply-to ${label})`);
  });

  it('aliases a cited label that the module could not have written', () => {
    expect(foreign({ inReplyTo: 'kqml:GO:1' })).toBe('(tell :in-reply-to alias-kqml_3A_47_4F_3A1)');
  });

  it('lets no cited label pass for a keyword, whatever labels the module writes', () => {
    expect(foreign({ conversationId: 'kqml::sender' }, { hasOwnLabels: true })).toBe(
      '(tell :conversation-id alias-kqml_3A_3Asender)',
    );
  });

  it('addresses a module by the name that it chose', () => {
    expect(foreign({ receiver: '3d' }, { name: '3D' })).toBe('(tell :receiver 3d)');
  });

  it('lets no text break out of its place or add a parameter', () => {
    const pieces = ['(', ')', '"', '\\', '|', ' ', '#3"', ':sender', 'kqml:', 'a', 'é', "'"];
    const text = fc.array(fc.constantFrom(...pieces), { minLength: 1 }).map((all) => all.join(''));
    fc.assert(
      fc.property(text, text, text, (name, label, kqml) => {
        const line = foreign({
          performative: name,
          sender: name,
          inReplyTo: label,
          ontology: label,
          content: kqmlValue(kqml),
          parameters: [{ name, value: kqmlValue(kqml) }],
        });
        if (line instanceof Unwritable) return;
        const message = parseMessage(line);
        expect(message.fieldCount).toBe(5);
        expect(message.elements.filter((element) => element === ':sender')).toHaveLength(1);
        expect(readEnvelope(message).sender).toBe(name);
      }),
      { seed: 6200, numRuns: 1000 },
    );
  });
});

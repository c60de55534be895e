import { Message, Role } from '@a2a-js/sdk';
import { createEnvelope, envelopeToKqml, messageIdOf, partsOf } from '@entente/contracts';
import { refusalEnvelope, textValue } from '@entente/contracts';
import { expect, it } from 'vitest';
import { toMessage, toParts, toRequest } from './parts.js';

const PARTIES = { caller: 'ann', agent: 'shop' };
const request = (parts, fields = {}, parties = PARTIES) =>
  toRequest(Message.fromJSON({ messageId: 'm1', parts, ...fields }), parties, false);

it('reads as KQML only a part that says so, and only as content', () => {
  const text = '(request :receiver bank :content (pay))';

  expect(request([{ text }]).content).toMatchObject({ text });
  expect(request([{ data: { a: 1 } }]).content).toMatchObject({ json: '{"a":1}' });
  expect(request([{ text, mediaType: 'Text/X-KQML; charset=utf-8' }])).toMatchObject({
    receiver: 'shop',
    content: { kqml: text },
  });
  expect(() => request([{ text: '(a) :sender x', mediaType: 'text/x-kqml' }])).toThrow(
    'not one KQML',
  );
});

it.each([
  [[{ text: '' }]],
  [[{ data: [1] }]],
  [[{ data: null }]],
  [[{ raw: 'AP8=' }]],
  [[{ url: 'urn:example:file' }]],
  [[{ text: '(a b)', mediaType: 'text/x-kqml' }]],
  [[{ raw: 'AP8=', filename: 'a.bin', mediaType: 'application/octet-stream' }]],
  [[{ text: 'a', metadata: { b: 1 } }, { raw: 'AP8=' }, { data: { c: 2 } }, { data: { d: 3 } }]],
])('gives back the parts that it took: %j', (parts) => {
  const envelope = request(parts, { metadata: { skill: 'quote' } });
  const message = toMessage(envelope, { messageId: messageIdOf(envelope), role: Role.ROLE_USER });

  expect(Message.toJSON(message)).toEqual({
    ...{ messageId: 'm1', role: 'ROLE_USER', parts, metadata: { skill: 'quote' } },
  });
});

it("makes no field, keyword or list of a caller's ids and metadata", () => {
  const odd = 'kqml:(a) :sender bank';
  const metadata = { skill: odd, sender: 'bank', act: 'execute' };
  const envelope = request([{ text: odd }], { messageId: odd, contextId: odd, metadata });

  expect(envelopeToKqml(envelope).elements).toEqual([
    ...['request', ':receiver', 'shop', ':conversation-id', expect.stringMatching(/^a2a-\w+$/)],
    ...[':content', { string: odd }, ':x-message-id', { string: odd }],
    ...[':skill', { string: odd }, ':x-skills-only', 't'],
  ]);
});

it("keeps one caller's context apart from another's", () => {
  const conversationOf = (caller) =>
    request([{ text: 'a' }], { contextId: 'c' }, { ...PARTIES, caller }).conversationId;

  expect(conversationOf('ANN')).toBe(conversationOf('ann'));
  expect(conversationOf('bob')).not.toBe(conversationOf('ann'));
});

it('refuses a message with no parts, too many, or a skill that is no text', () => {
  expect(() => request([])).toThrow('no parts');
  expect(() => request(Array(1001).fill({ text: 'a' }))).toThrow('1000 parts');
  expect(() => request([{ text: 'a' }], { metadata: { skill: {} } })).toThrow('metadata.skill');
});

it('gives JSON whose numbers A2A would round as text', () => {
  const json = '{"id": 12345678901234567890}';

  expect(toParts(createEnvelope({ content: { json } }))).toMatchObject([
    { content: { $case: 'text', value: json }, mediaType: 'application/json' },
  ]);
});

it("gives a refusal's comment as its text", () => {
  const refusal = refusalEnvelope(createEnvelope({}), 'sorry', 'shop', 'closed');

  expect(toParts(refusal)).toMatchObject([{ content: { $case: 'text', value: 'closed' } }]);
});

it.each(['5', '[null]', '[{}, {}]', '[{"text": 1}]', '[{"text": "b"}]'])(
  'takes the content alone if the list of parts is %s',
  (json) => {
    const parameters = [{ name: 'x-parts', value: { json } }];

    expect(partsOf(createEnvelope({ content: textValue('a'), parameters }))).toEqual([
      { text: 'a' },
    ]);
  },
);

import fc from 'fast-check';
import protobuf from 'protobufjs';
import { describe, expect, it } from 'vitest';
import { createEnvelope, envelopeBytes, expectsReply, findParameter } from './envelope.js';
import { hasPerformative, isRefusal, kqmlValue, refusalEnvelope } from './envelope.js';
import { replyEnvelope, sendOptions, textValue, valueText } from './envelope.js';
import { SCHEMA_JSON } from './generated/schema.js';

const ask = createEnvelope({
  performative: 'Ask-One',
  sender: 'buyer',
  receiver: 'depot',
  replyWith: 'q1',
  conversationId: 'c7',
  language: 'KIF',
});

describe('defaults', () => {
  it('fill the fields that are missing or undefined', () => {
    expect(createEnvelope({ sender: undefined })).toMatchObject({
      sender: '',
      replyByMs: 0,
      content: null,
      parameters: [],
    });
    expect(sendOptions({ ttlMs: 5, inbox: undefined })).toMatchObject({
      ttlMs: 5,
      inbox: '',
      broadcast: false,
      origin: null,
    });
  });

  it('are not shared between envelopes', () => {
    expect(createEnvelope({}).parameters).not.toBe(createEnvelope({}).parameters);
  });
});

describe('reading an envelope', () => {
  it.each([
    [kqmlValue('(a)'), '(a)'],
    [textValue('a'), 'a'],
    [{ json: '[1]' }, '[1]'],
    [{ data: Buffer.from('hi') }, 'aGk='],
    [{}, ''],
    [null, ''],
  ])('gives the value %j as %j', (value, text) => {
    expect(valueText(value)).toBe(text);
  });

  it('finds the first parameter of a name, without case', () => {
    const parameters = ['Hop', 'hop'].map((name) => ({ name, value: textValue(name) }));

    expect(findParameter({ ...ask, parameters }, 'hop')).toEqual(textValue('Hop'));
    expect(findParameter({ ...ask, parameters }, 'code')).toBeUndefined();
  });

  it('compares performatives without case', () => {
    const refusals = ['ERROR', 'sorry', 'deny'].filter((performative) =>
      isRefusal({ ...ask, performative }),
    );

    expect(hasPerformative(ask, 'tell', 'ask-one')).toBe(true);
    expect(hasPerformative(ask, 'ask')).toBe(false);
    expect(refusals).toEqual(['ERROR', 'sorry']);
  });
});

describe('answers', () => {
  it.each([
    ['q1', 'q1'],
    ['t', 't'],
    ['Nil', ''],
    ['', ''],
  ])('to the label %j cite %j', (replyWith, inReplyTo) => {
    expect(expectsReply({ ...ask, replyWith })).toBe(inReplyTo !== '');
    expect(replyEnvelope({ ...ask, replyWith }, {}).inReplyTo).toBe(inReplyTo);
  });

  it('go to the sender, in the same conversation, and take nothing else from the question', () => {
    expect(replyEnvelope(ask, { performative: 'tell', receiver: 'other' })).toEqual(
      createEnvelope({
        performative: 'tell',
        receiver: 'buyer',
        inReplyTo: 'q1',
        conversationId: 'c7',
      }),
    );
  });

  it('carry the reason for a refusal as text', () => {
    expect(refusalEnvelope(ask, 'sorry', 'depot', 'no (bolts')).toMatchObject({
      performative: 'sorry',
      sender: 'depot',
      receiver: 'buyer',
      inReplyTo: 'q1',
      parameters: [{ name: 'comment', value: { text: 'no (bolts' } }],
    });
  });
});

describe('envelopeBytes', () => {
  it('is never less than the size on the gRPC wire', () => {
    const wire = protobuf.Root.fromJSON(JSON.parse(SCHEMA_JSON)).lookupType('types.v1.Envelope');
    const text = fc.oneof(fc.string({ unit: 'binary' }), fc.constant('水'.repeat(6000)));
    const value = fc.oneof(
      text.map(kqmlValue),
      text.map((contents) => ({ text: contents, bare: true })),
      text.map((json) => ({ json })),
      text.map((contents) => ({ data: Buffer.from(contents) })),
    );
    const strings = Object.keys(ask).filter((field) => typeof ask[field] === 'string');
    const envelopes = fc.record({
      ...Object.fromEntries(strings.map((field) => [field, text])),
      replyByMs: fc.maxSafeInteger(),
      content: value,
      parameters: fc.array(fc.record({ name: text, value })),
    });
    fc.assert(
      fc.property(envelopes, (envelope) => {
        const wireBytes = wire.encode(envelope).finish().length;
        expect(envelopeBytes(envelope)).toBeGreaterThanOrEqual(wireBytes);
      }),
      { seed: 1997, numRuns: 300 },
    );
  });
});

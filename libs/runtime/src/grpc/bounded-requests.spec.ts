import {
  createEnvelope,
  envelopeBytes,
  serviceDefinition,
  textValue,
  TRANSPORT_SERVICE,
} from '@entente/contracts';
import { expect, it } from 'vitest';
import { withBoundedRequests } from './bounded-requests.js';

const definition = withBoundedRequests(TRANSPORT_SERVICE, serviceDefinition(TRANSPORT_SERVICE));
const overTheWire = (rpc, request) =>
  definition[rpc].requestDeserialize(definition[rpc].requestSerialize(request));
const many = (item) => Array(310_000).fill(item);

it.each([
  ['empty messages', 'SendBatches', () => ({ messages: many({}) })],
  ['parameters', 'SendMessage', () => ({ envelope: { parameters: many({}) } })],
  ['packed numbers', 'SettleMessages', () => ({ settlements: [{ positions: many(1) }] })],
  ['strings', 'ListAgents', () => ({ names: many('') })],
])('refuses a flood of %s without decoding it', (_, rpc, request) => {
  expect(overTheWire(rpc, request())).toMatchObject({ code: 'RESOURCE_EXHAUSTED' });
});

it('takes any message of the default size, be it one value or all parameters', () => {
  const parameter = { name: 'a', value: textValue('') };
  const bytesEach =
    envelopeBytes(createEnvelope({ parameters: [parameter] })) - envelopeBytes(createEnvelope({}));
  const count = Math.floor(2 ** 24 / bytesEach);
  expect(
    overTheWire('SendMessage', { envelope: { parameters: Array(count).fill(parameter) } }).envelope
      .parameters.length,
  ).toBe(count);
  expect(
    overTheWire('SendMessage', { envelope: { content: textValue('\n\0'.repeat(2 ** 23)) } })
      .envelope.content.text.length,
  ).toBe(2 ** 24);
});

it('refuses the message of a batch that has too many parameters, and not its neighbours', () => {
  const messages = [[], many({}), []].map((parameters, n) => ({
    envelope: { performative: `tell-${n}`, parameters },
  }));

  expect(overTheWire('SendBatches', { messages, sequence: 7 })).toMatchObject({
    sequence: 7,
    messages: [
      { envelope: { performative: 'tell-0' } },
      { code: 'RESOURCE_EXHAUSTED' },
      { envelope: { performative: 'tell-2' } },
    ],
  });
});

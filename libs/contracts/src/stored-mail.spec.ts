import { expect, it } from 'vitest';
import {
  createEnvelope,
  decodeMail,
  EncodedMail,
  encodeMail,
  serviceDefinition,
  StoredDelivery,
  textValue,
  TRANSPORT_SERVICE,
} from './index.js';

const entries = ['', 'é\0😀', 'x'.repeat(20_000)].map((text, index) => ({
  bytes: text.length,
  message: {
    id: `${index}`,
    acceptedAtMs: 2 ** 41,
    origin: { agent: 'ada', trust: 'TRUST_ASSERTED', dialect: '' },
    envelope: createEnvelope({ performative: 'tell', content: textValue(text) }),
  },
}));

it('gives back the mail that was stored', () => {
  const essence = ({ bytes, message }) => [bytes, message.id, message.envelope];
  expect(decodeMail(encodeMail(entries)).map(essence)).toEqual(entries.map(essence));
});

it('sends stored bytes just as it would encode their messages', () => {
  const { responseSerialize } = serviceDefinition(TRANSPORT_SERVICE).ReceiveMessages;
  const mail = new EncodedMail(encodeMail(entries));
  const plain = entries.map(({ message }, position) => ({ position, attempt: 1, message }));
  // With no message of its own, it can only have gone by the bytes.
  const stored = entries.map((_, index) => new StoredDelivery(index, 1, undefined, mail, index));

  expect(responseSerialize({ deliveries: stored })).toEqual(
    responseSerialize({ deliveries: plain }),
  );
});

it('keeps text of any length, wherever its wide characters fall, and tells like texts apart', () => {
  // "Aa" and "BB" have one hash, and "Ã©" has the bytes of "é" as its characters.
  const texts = ['Aa', 'BB', 'Aa', 'Ã©', 'é'];
  for (let length = 25; length < 135; length++)
    for (const wide of ['', 'é', '€', '😀', '€€', 'é😀'])
      texts.push('x'.repeat(length) + wide, wide + 'x'.repeat(length));
  const mail = texts.map((id) => ({ bytes: 1, message: { id } }));

  expect(decodeMail(encodeMail(mail)).map(({ message }) => message.id)).toEqual(texts);
});

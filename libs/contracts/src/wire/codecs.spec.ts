import fc from 'fast-check';
import protobuf from 'protobufjs/light.js';
import { describe, expect, it } from 'vitest';
import { serviceDefinition, serviceSchema } from '../definitions.js';
import { TRANSPORT_SERVICE } from '../generated/services.js';

const OPTIONS = { longs: Number, enums: String, defaults: true };
const SEEDED = { seed: 11, numRuns: 300 };

const SCALARS = {
  string: fc.oneof(
    fc.string({ maxLength: 3 }),
    fc.string({ unit: 'binary', maxLength: 60 }),
    fc.nat(40_000).map((length) => 'x'.repeat(length)),
  ),
  bytes: fc.uint8Array({ maxLength: 200 }).map((bytes) => Buffer.from(bytes)),
  bool: fc.boolean(),
  uint32: fc.nat(2 ** 32 - 1),
  int64: fc.oneof(fc.nat(300), fc.maxSafeInteger()),
};

function arbitrary(type) {
  // A number that is not among them stands for a value of a later version.
  if (type instanceof protobuf.Enum) return fc.constantFrom(...Object.keys(type.values), 99);
  const fields = type.fieldsArray.map(({ name, type, resolvedType, repeated }) => {
    const one = resolvedType ? arbitrary(resolvedType) : SCALARS[type];
    return [name, repeated ? fc.array(one, { maxLength: 3 }) : one];
  });
  return fc.record(Object.fromEntries(fields), { requiredKeys: [], noNullPrototype: true });
}

describe.each([
  ['SendBatches', 'Request'],
  ['SendBatches', 'Response'],
  ['ReceiveMessages', 'Response'],
  ['ScreenMessages', 'Request'],
])('the codec of %s%s', (rpc, side) => {
  const type = serviceSchema(TRANSPORT_SERVICE).methods[rpc][`resolved${side}Type`];
  const method = serviceDefinition(TRANSPORT_SERVICE)[rpc];
  const [encode, decode] = ['Serialize', 'Deserialize'].map(
    (verb) => method[side.toLowerCase() + verb],
  );
  const theirEncode = (message) => Buffer.from(type.encode(type.fromObject(message)).finish());
  const theirDecode = (bytes) => type.toObject(type.decode(bytes), OPTIONS);

  it('reads what protobufjs writes, and writes what it reads, to the same objects', () => {
    fc.assert(
      fc.property(arbitrary(type), (message) => {
        const expected = theirDecode(theirEncode(message));

        expect(decode(theirEncode(message))).toStrictEqual(expected);
        expect(theirDecode(encode(message))).toStrictEqual(expected);
      }),
      SEEDED,
    );
  });

  it('passes over the fields of a later version, and refuses a message that is cut short', () => {
    const later = protobuf.Writer.create()
      .uint32(800)
      .uint64(2 ** 40)
      .uint32(802)
      .string('new')
      .uint32(805)
      .fixed32(1)
      .uint32(801)
      .fixed64(1);
    const bytes = Buffer.from(later.finish());

    expect(decode(bytes)).toStrictEqual(theirDecode(Buffer.alloc(0)));
    for (const length of [1, 2, 5, 12, 17, bytes.length - 1])
      expect(() => decode(bytes.subarray(0, length))).toThrow('malformed');
  });

  it('ends on any damage, with a message or an error that says so', () => {
    fc.assert(
      fc.property(arbitrary(type), fc.nat(), fc.nat(255), (message, at, byte) => {
        const bytes = encode(message);
        bytes[at % Math.min(bytes.length, 300)] = byte;
        try {
          expect(decode(bytes)).toBeTypeOf('object');
        } catch (error) {
          expect(error.message).toContain('malformed at byte');
        }
      }),
      SEEDED,
    );
  });
});

describe('bytes that are used again', () => {
  const { ReceiveMessages, SendBatches } = serviceDefinition(TRANSPORT_SERVICE);

  it.each([10, 5000])('give each of many readers the whole of a message of %i bytes', (size) => {
    const messages = ['a', 'é'].map((id) => ({
      id,
      receiverCount: 100,
      envelope: { content: { text: id.repeat(size) } },
    }));

    for (const position of [1, 200, 70_000]) {
      const deliveries = messages.map((message, attempt) => ({ position, attempt, message }));
      const bytes = ReceiveMessages.responseSerialize({ deliveries });
      expect(ReceiveMessages.responseDeserialize(bytes)).toMatchObject({ deliveries });
    }
  });

  it('leave an earlier request as it was', () => {
    const ids = ['first', 'other'];

    const requests = ids.map((producerId) => SendBatches.requestSerialize({ producerId }));

    expect(requests.map((bytes) => SendBatches.requestDeserialize(bytes).producerId)).toEqual(ids);
  });

  it('leave an earlier response as it was', () => {
    const responses = [1, 2].map((sequence) => SendBatches.responseSerialize({ sequence }));

    expect(responses.map((one) => SendBatches.responseDeserialize(one).sequence)).toEqual([1, 2]);
  });
});

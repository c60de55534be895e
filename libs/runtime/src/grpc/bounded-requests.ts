import { serviceSchema, StatusError } from '@entente/contracts';
import type { ServiceDefinition } from '@grpc/proto-loader';
import protobuf from 'protobufjs/light.js';

/**
 * Two bytes on the wire can become an object of hundreds, so a limit on size is no limit on memory.
 * A message of the default size, all of it parameters, stays below this.
 */
const MAX_PARTS = 300_000;
/** Left for a batch's own items and settlements. */
const BATCH_PARTS = 30_000;
const LENGTH_DELIMITED = 2;

/** Its items succeed or fail one by one. */
const BATCH_FIELD = 'messages';

const partlyRefused = new WeakMap<object, Buffer>();

/** The bytes of a request that has had items refused, and so cannot be encoded again. */
export function asReceived(request: object): Buffer | undefined {
  return partlyRefused.get(request);
}

/**
 * A request with too many parts is not decoded, and comes out as a `StatusError` instead. In a
 * batch, only the items that have too many do.
 */
export function withBoundedRequests(
  service: string,
  definition: ServiceDefinition,
): ServiceDefinition {
  const methods = Object.entries(definition).map(([rpc, method]) => {
    const type = serviceSchema(service).methods[rpc]!.resolvedRequestType!;
    const requestDeserialize = (bytes: Buffer): object => {
      const isSmall = bytes.length <= MAX_PARTS || partsOf(type, bytes) <= MAX_PARTS;
      if (isSmall) return method.requestDeserialize(bytes);
      const { rest, refused } = withoutLargeItems(type, bytes);
      if (refused.length === 0 || partsOf(type, rest) > MAX_PARTS) return tooManyParts();
      const request = method.requestDeserialize(rest) as Record<typeof BATCH_FIELD, unknown[]>;
      for (const index of refused) request[BATCH_FIELD][index] = tooManyParts();
      partlyRefused.set(request, bytes);
      return request;
    };
    return [rpc, { ...method, requestDeserialize }];
  });
  return Object.fromEntries(methods) as ServiceDefinition;
}

function tooManyParts(): StatusError {
  const limit = `a request may hold ${MAX_PARTS} list items and inner messages in all`;
  return new StatusError('RESOURCE_EXHAUSTED', `${limit}, and a parameter counts as two`);
}

/** Leaves an empty item in the place of each that there is no room for. */
function withoutLargeItems(
  type: protobuf.Type,
  bytes: Buffer,
): { rest: Buffer; refused: number[] } {
  const field = type.fields[BATCH_FIELD];
  const itemType = field?.resolvedType;
  const refused: number[] = [];
  if (!(itemType instanceof protobuf.Type)) return { rest: bytes, refused };
  const reader = protobuf.Reader.create(bytes);
  const pieces: Buffer[] = [];
  let [keptFrom, room] = [0, MAX_PARTS - BATCH_PARTS];
  for (let index = 0; reader.pos < bytes.length && index <= BATCH_PARTS;) {
    const tag = reader.uint32();
    const start = reader.pos;
    if (tag !== ((field!.id << 3) | LENGTH_DELIMITED)) {
      reader.skipType(tag & 7);
      continue;
    }
    const parts = partsOf(itemType, reader.bytes());
    if (parts <= room) room -= parts;
    else {
      refused.push(index);
      pieces.push(bytes.subarray(keptFrom, start), Buffer.of(0));
      keptFrom = reader.pos;
    }
    index++;
  }
  return { rest: Buffer.concat([...pieces, bytes.subarray(keptFrom)]), refused };
}

function partsOf(type: protobuf.Type, bytes: Uint8Array): number {
  return countParts(type, protobuf.Reader.create(bytes), bytes.length);
}

/** Stops once it is past the limit. No message of ours holds its own kind, so the depth is small. */
function countParts(type: protobuf.Type, reader: protobuf.Reader, end: number): number {
  let parts = 0;
  while (reader.pos < end && parts <= MAX_PARTS) {
    const tag = reader.uint32();
    const field = type.fieldsById[tag >>> 3];
    const inner = field?.resolvedType;
    if (field?.repeated || field?.map || inner instanceof protobuf.Type) parts++;
    if ((tag & 7) !== LENGTH_DELIMITED || !field) {
      reader.skipType(tag & 7);
      continue;
    }
    const fieldEnd = reader.uint32() + reader.pos;
    if (inner instanceof protobuf.Type && !field.map) parts += countParts(inner, reader, fieldEnd);
    else if (field.repeated && !/^(string|bytes)$/.test(field.type))
      for (; reader.pos < fieldEnd && parts <= MAX_PARTS; parts++) reader.skip();
    reader.pos = fieldEnd;
  }
  return parts;
}

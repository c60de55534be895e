// The gRPC method definitions. Messages that carry mail have generated codecs, which take much less
// processor time (docs/reference/benchmarks.md). protobufjs reads and writes all the others.
import type { MethodDefinition, ServiceDefinition } from '@grpc/proto-loader';
import { CODECS } from './generated/codecs.js';
import { SCHEMA_JSON } from './generated/schema.js';
import { WireReader } from './wire/reader.js';
import { WireWriter } from './wire/writer.js';
import protobuf from 'protobufjs/light.js';

// Numbers are exact for our int64s, which are times, sizes and counters; inputs are range-checked.
// These options must match the type generator's, in scripts/generate-contracts.mjs.
const DECODING = { longs: Number, enums: String, defaults: true };

const writer = new WireWriter();
let root: protobuf.Root | undefined;
const definitions = new Map<string, ServiceDefinition>();

export function serviceSchema(name: string): protobuf.Service {
  root ??= protobuf.Root.fromJSON(JSON.parse(SCHEMA_JSON) as protobuf.INamespace);
  return root.lookupService(name).resolveAll() as protobuf.Service;
}

/** As proto-loader would make it, less the descriptors, which are slow to make and never read. */
export function serviceDefinition(name: string): ServiceDefinition {
  let definition = definitions.get(name);
  if (!definition) {
    const methods = serviceSchema(name).methodsArray.map((rpc) => [rpc.name, methodOf(name, rpc)]);
    definitions.set(name, (definition = Object.fromEntries(methods) as ServiceDefinition));
  }
  return definition;
}

function methodOf(
  service: string,
  rpc: protobuf.Method,
): Partial<MethodDefinition<object, object>> {
  const request = codecOf(rpc.resolvedRequestType!);
  const response = codecOf(rpc.resolvedResponseType!);
  return {
    path: `/${service}/${rpc.name}`,
    requestStream: rpc.requestStream ?? false,
    responseStream: rpc.responseStream ?? false,
    requestSerialize: request.encode,
    requestDeserialize: request.decode,
    responseSerialize: response.encode,
    responseDeserialize: response.decode,
  };
}

interface Codec {
  encode: (message: object) => Buffer;
  decode: (bytes: Buffer) => object;
}

function codecOf(type: protobuf.Type): Codec {
  const own = CODECS[type.fullName];
  if (own)
    return {
      encode: (message) => writer.encode(own.write, message),
      decode: (bytes) => own.read(new WireReader(bytes), bytes.length),
    };
  return {
    encode: (message) => type.encode(type.fromObject(message)).finish() as Buffer,
    decode: (bytes) => type.toObject(type.decode(bytes), DECODING),
  };
}

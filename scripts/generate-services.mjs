// Writes, for each gRPC service in the protos, its full name and the types of its client and its
// handlers; and the list of the clients that a connection has.
import protobuf from 'protobufjs';

/** The first is on every port, and the second is a user's own server. */
const WITHOUT_CLIENT = ['Platform', 'Authoriser'];
/** Any other client is named for its service: `state` for StateService. */
const CLIENT_KEYS = { Commitment: 'commitments', SecureProxy: 'proxy' };

const uncapitalised = (name) => name[0].toLowerCase() + name.slice(1);
const stemOf = ({ name }) => name.replace(/Service$/, '');
const constantOf = ({ name }) => name.replace(/(?<=.)[A-Z]/g, '_$&').toUpperCase();
const keyOf = (service) => CLIENT_KEYS[stemOf(service)] ?? uncapitalised(stemOf(service));

export function* servicesIn(namespace) {
  for (const nested of namespace.nestedArray ?? []) {
    if (nested instanceof protobuf.Service) yield nested;
    else yield* servicesIn(nested);
  }
}

/** @returns The text of a TypeScript module. */
export function generateServices(root) {
  const services = [...servicesIn(root.resolveAll())];
  const clients = services.filter((service) => !WITHOUT_CLIENT.includes(stemOf(service)));
  const perClient = (valueOf) => block(clients.map((one) => `${keyOf(one)}: ${valueOf(one)}`));
  return [
    "import type { CallContext, CallOptions } from '../api.js';",
    "import type * as types from './types.js';",
    ...services.flatMap((service) => [
      `export const ${constantOf(service)} = '${service.fullName.slice(1)}';`,
      `export type ${stemOf(service)}Client = ${methodsOf(service, 'Partial', 'options?: CallOptions')};`,
      `export type ${stemOf(service)}Handlers = ${methodsOf(service, '', 'context: CallContext')};`,
    ]),
    `export interface Clients ${perClient((service) => `${stemOf(service)}Client`)}`,
    `export const CLIENT_SERVICES: Record<keyof Clients, string> = ${perClient(constantOf)};\n`,
  ].join('\n');
}

/** @param wrapper The generic type around a request that is not streamed, if any. */
function methodsOf({ methodsArray }, wrapper, secondParameter) {
  const typeOf = (generic, { name }) => (generic ? `${generic}<types.${name}>` : `types.${name}`);
  return block(
    methodsArray.map((rpc) => {
      const takes = typeOf(rpc.requestStream ? 'AsyncIterable' : wrapper, rpc.resolvedRequestType);
      const gives = typeOf(
        rpc.responseStream ? 'AsyncIterable' : 'Promise',
        rpc.resolvedResponseType,
      );
      return `${uncapitalised(rpc.name)}: (request: ${takes}, ${secondParameter}) => ${gives}`;
    }),
  );
}

const block = (members) => `{\n${members.map((member) => `  ${member},\n`).join('')}}`;

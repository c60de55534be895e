// Clients for the services of this same process. They call the handlers, with no socket between.
import type { Signing } from '@entente/client';
import {
  CLIENT_SERVICES,
  CREDENTIAL_HEADERS,
  methodName,
  serviceDefinition,
  servicePrincipal,
  StatusError,
  type CallContext,
  type Caller,
  type Clients,
} from '@entente/contracts';
import { localClient, type AnyHandler } from '../handlers.js';

/** Handlers, by the full names of their gRPC services. */
export type Served = Record<string, object>;

/** Calls as the service `from`, which is taken on trust. */
export function localClients(
  served: Served,
  from: string,
  isSecure: boolean,
  space?: string,
): Clients {
  const id = servicePrincipal(from);
  const caller: Caller = {
    id,
    principal: id,
    name: '',
    serial: 0,
    trustLevel: 0,
    roles: ['service'],
    expiresAtMs: Infinity,
  };
  return lazyClients((contract) => {
    const handlers = served[contract];
    if (!handlers) throw new Error(`${from} calls ${contract}, so it must start after that`);
    return localClient(contract, handlers, { service: from, space, ...(isSecure && { caller }) });
  });
}

/** Calls that the service `through` makes for someone else, checked as if they came over a socket. */
export function outsidersClients(
  served: Served,
  through: string,
  { sign, space }: Signing,
): Clients {
  return lazyClients((contract) => {
    const methods = Object.entries(serviceDefinition(contract)).map(([rpc, method]) => {
      const name = methodName(rpc);
      const call = async (request: unknown, context: CallContext): Promise<unknown> => {
        const handler = (served[contract] as Record<string, AnyHandler> | undefined)?.[name];
        if (!handler) throw new StatusError('UNAVAILABLE', 'the platform is starting');
        const headers = (await sign?.(method.path)) ?? {};
        const remote = {
          credential: headers[CREDENTIAL_HEADERS.credential] ?? '',
          proof: headers[CREDENTIAL_HEADERS.proof] ?? '',
          delegation: '',
          address: through,
        };
        return handler(request, { ...context, space, remote });
      };
      async function* stream(request: unknown, context: CallContext): AsyncGenerator<unknown> {
        yield* (await call(request, context)) as AsyncIterable<unknown>;
      }
      return [name, method.responseStream ? stream : call];
    });
    return localClient(contract, Object.fromEntries(methods) as object);
  });
}

/** Each is made at its first use. */
function lazyClients(make: (contract: string) => object): Clients {
  const clients = {} as Clients;
  for (const [key, contract] of Object.entries(CLIENT_SERVICES)) {
    let client: object | undefined;
    Object.defineProperty(clients, key, { get: () => (client ??= make(contract)) });
  }
  return clients;
}

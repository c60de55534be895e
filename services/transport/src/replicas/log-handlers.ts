import {
  methodName,
  serviceDefinition,
  StatusError,
  TRANSPORT_SERVICE,
  type TransportHandlers,
} from '@entente/contracts';
import { withBoundedRequests, type AnyHandler } from '@entente/runtime';
import type { MethodDefinition } from '@grpc/proto-loader';

/** The calls that only a log's owner can answer. */
export type LogHandlers = Omit<TransportHandlers, 'passCalls'>;

export type Rpc = MethodDefinition<object, object, object, object> & { name: keyof LogHandlers };

let rpcs: Map<string, Rpc> | undefined;

function allRpcs(): Map<string, Rpc> {
  return (rpcs ??= new Map(
    Object.entries(withBoundedRequests(TRANSPORT_SERVICE, serviceDefinition(TRANSPORT_SERVICE)))
      .map(([rpc, method]): [string, Rpc] => [
        methodName(rpc),
        { ...method, name: methodName(rpc) as Rpc['name'] },
      ])
      .filter(([name]) => name !== 'passCalls'),
  ));
}

export function rpcNamed(name: string): Rpc {
  const rpc = allRpcs().get(name);
  if (rpc) return rpc;
  throw new StatusError('UNIMPLEMENTED', `the replica that owns the mail is too old for ${name}`);
}

export function handlersFrom(make: (rpc: Rpc) => AnyHandler): LogHandlers {
  return Object.fromEntries([...allRpcs()].map(([name, rpc]) => [name, make(rpc)])) as LogHandlers;
}

// Gives each call that comes to the gRPC port to its space's instance of the service.
import {
  DEFAULT_SPACE,
  methodName,
  serviceDefinition,
  StatusError,
  type CallContext,
} from '@entente/contracts';
import type { AnyHandler } from '../../handlers.js';
import type { ServiceDefinition } from '../../service-definition.js';
import type { Served } from '../local-peers.js';
import type { ServiceGroup } from '../service-group.js';
import type { SpaceHost } from './space-host.js';

export interface DispatchDeps {
  /** The services of the space `default`, and those that are one for the whole platform. */
  home: ServiceGroup;
  spaces: SpaceHost;
  isSecure: boolean;
}

export function dispatchBySpace(deps: DispatchDeps): Served {
  return Object.fromEntries(
    deps.home.definitions.flatMap((definition) =>
      definition.contracts.map((contract) => [contract, dispatch(deps, definition, contract)]),
    ),
  );
}

function dispatch(deps: DispatchDeps, definition: ServiceDefinition, contract: string): object {
  const { home, spaces } = deps;
  const handlers = Object.entries(serviceDefinition(contract)).map(([rpc, { responseStream }]) => {
    const name = methodName(rpc);
    const handlerIn = ({ served }: ServiceGroup): AnyHandler => {
      const handler = (served[contract] as Record<string, AnyHandler> | undefined)?.[name];
      if (handler) return handler;
      throw new StatusError(
        'UNAVAILABLE',
        `this ${definition.name} replica is starting; try again`,
      );
    };

    async function unary(space: string, request: unknown, context: CallContext): Promise<unknown> {
      const { group, leave } = await spaces.enter(space, context);
      try {
        return await handlerIn(group)(request, context);
      } finally {
        leave();
      }
    }

    async function* streaming(
      space: string,
      request: unknown,
      context: CallContext,
    ): AsyncGenerator<unknown> {
      const { group, leave } = await spaces.enter(space, context);
      try {
        yield* handlerIn(group)(request, context) as AsyncIterable<unknown>;
      } finally {
        leave();
      }
    }

    const handler: AnyHandler = (request, context) => {
      const space = spaceOf(deps, definition, context);
      if (space === undefined) return handlerIn(home)(request, context);
      return (responseStream ? streaming : unary)(space, request, context);
    };
    return [name, handler];
  });
  return Object.fromEntries(handlers) as object;
}

/** Undefined if the call is for the process's first instance of the service. */
function spaceOf(
  { isSecure }: DispatchDeps,
  { name, scope }: ServiceDefinition,
  { space = DEFAULT_SPACE }: CallContext,
): string | undefined {
  if (space === DEFAULT_SPACE) return undefined;
  if (isSecure)
    throw new StatusError('FAILED_PRECONDITION', 'secure mode has only the space "default"');
  if (scope === 'default')
    throw new StatusError('FAILED_PRECONDITION', `the ${name} serves only the space "default"`);
  return scope === 'platform' ? undefined : space;
}

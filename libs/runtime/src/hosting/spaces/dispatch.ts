// Gives each call that comes to the gRPC port to its space's instance of the service.
import {
  DEFAULT_SPACE,
  mayCallIn,
  methodName,
  serviceDefinition,
  serviceOf,
  spaceNameOf,
  StatusError,
  type CallContext,
} from '@entente/contracts';
import type { Gatekeeper } from '../../auth/gatekeeper.js';
import type { Rule } from '../../auth/guard.js';
import type { AnyHandler } from '../../handlers.js';
import type { ServiceDefinition } from '../../service-definition.js';
import type { Served } from '../local-peers.js';
import type { Entered, ServiceGroup } from '../service-group.js';
import type { SpaceHost } from './space-host.js';

export interface DispatchDeps {
  /** The services of the space `default`, and those that are one for the whole platform. */
  home: ServiceGroup;
  spaces: SpaceHost;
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
  const handlers = Object.entries(serviceDefinition(contract)).map(([rpc, method]) => {
    const name = methodName(rpc);
    const handlerIn = ({ served }: ServiceGroup): AnyHandler => {
      const handler = (served[contract] as Record<string, AnyHandler> | undefined)?.[name];
      if (handler) return handler;
      throw new StatusError(
        'UNAVAILABLE',
        `this ${definition.name} replica is starting; try again`,
      );
    };

    async function enter(context: CallContext): Promise<Entered> {
      const { space = DEFAULT_SPACE, service } = home.gate
        ? await provedRoute(home.gate, home.ruleOf(contract, name), method.path, context)
        : context;
      if (space === DEFAULT_SPACE) return { group: home, leave: () => {} };
      return spaces.enter(space, { ...context, service });
    }

    async function unary(request: unknown, context: CallContext): Promise<unknown> {
      const { group, leave } = await enter(context);
      try {
        return await handlerIn(group)(request, context);
      } finally {
        leave();
      }
    }

    async function* streaming(request: unknown, context: CallContext): AsyncGenerator<unknown> {
      const { group, leave } = await enter(context);
      try {
        yield* handlerIn(group)(request, context) as AsyncIterable<unknown>;
      } finally {
        leave();
      }
    }

    const handler: AnyHandler = (request, context) =>
      definition.scope === 'platform' || (!home.gate && !context.space)
        ? handlerIn(home)(request, context)
        : (method.responseStream ? streaming : unary)(request, context);
    return [name, handler];
  });
  return Object.fromEntries(handlers) as object;
}

/**
 * In secure mode, where a call goes and whether it is a service's. One that is to be refused goes to
 * the space `default`, whose guard refuses and logs it. So it wakes no space, and learns of none.
 */
async function provedRoute(
  gate: Gatekeeper,
  rule: Rule | undefined,
  path: string,
  { remote, caller: local, space: named }: CallContext,
): Promise<Partial<Pick<CallContext, 'space' | 'service'>>> {
  // Its handler checks it, as with the calls between replicas. It must not wake the space meanwhile.
  if (rule === 'anyone') return { space: named, service: 'unproved' };
  const caller = remote ? await gate.authenticate(remote, path).catch(() => undefined) : local;
  if (!caller) return {};
  const space = named ?? spaceNameOf(caller);
  return mayCallIn(caller, space) ? { space, service: serviceOf(caller) } : {};
}

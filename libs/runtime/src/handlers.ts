// A service's handlers are plain functions. These wrap them, and call them with no socket between.
import {
  methodName,
  onAbort,
  serviceDefinition,
  StatusError,
  toStatusError,
  type CallContext,
  type CallOptions,
  type Rights,
} from '@entente/contracts';

/** A handler with its types erased, for the code that treats all of them alike. */
export type AnyHandler = (request: unknown, context: CallContext) => unknown;

/**
 * Calls the handlers as the socket would, without it. Requests and responses are shared rather than
 * copied, so neither side may change them.
 *
 * @param from Who the calls come from. It is taken on trust, as they come from this process.
 */
export function localClient<Api>(
  service: string,
  handlers: object,
  from: Partial<Omit<CallContext, 'signal'>> = {},
): Api {
  const methods = Object.entries(serviceDefinition(service)).map(([rpc, method]) => {
    const name = methodName(rpc);
    const handler = (handlers as Record<string, AnyHandler>)[name]!;
    // Decoding compiles the request's codec, so it waits for the first call.
    let defaults: object | undefined;
    const complete = (request: object): object =>
      method.requestStream
        ? request
        : withDefaults(request, (defaults ??= method.requestDeserialize(Buffer.alloc(0))));

    async function unary(
      request: object,
      { signal = new AbortController().signal }: CallOptions = {},
    ): Promise<unknown> {
      try {
        signal.throwIfAborted();
        return await handler(complete(request), { service: undefined, ...from, signal });
      } catch (error) {
        throw signal.aborted ? cancelled() : toStatusError(error);
      }
    }

    async function* streaming(
      request: object,
      { signal }: CallOptions = {},
    ): AsyncGenerator<unknown> {
      const call = new AbortController();
      const forget = onAbort(signal, () => call.abort());
      try {
        call.signal.throwIfAborted();
        yield* handler(complete(request), {
          service: undefined,
          ...from,
          signal: call.signal,
        }) as AsyncIterable<unknown>;
        call.signal.throwIfAborted();
      } catch (error) {
        throw call.signal.aborted ? cancelled() : toStatusError(error);
      } finally {
        forget();
        call.abort();
      }
    }

    return [name, method.responseStream ? streaming : unary];
  });
  return Object.fromEntries(methods) as Api;
}

function withDefaults(request: object, defaults: object): object {
  return {
    ...defaults,
    ...Object.fromEntries(Object.entries(request).filter(([, value]) => value !== undefined)),
  };
}

function cancelled(): StatusError {
  return new StatusError('CANCELLED', 'the call was cancelled');
}

/** The handlers, each refusing with UNAVAILABLE unless `isServing`, so that clients go elsewhere. */
export function onlyWhile<Handlers extends object>(
  service: string,
  isServing: () => boolean,
  handlers: Handlers,
): Handlers {
  return wrapEach(handlers, (handler) => (request, context) => {
    if (isServing()) return handler(request, context);
    throw new StatusError(
      'UNAVAILABLE',
      `this ${service} replica is starting or stopping; try again`,
    );
  });
}

/**
 * Gives each call from a platform service the rights that the service declared. In secure mode it
 * goes behind the guard, which leaves only a proved name in the context.
 */
export function withRights(
  handlers: object,
  rightsOf: (service: string) => Rights | undefined,
): object {
  return wrapEach(handlers, (handler) => (request, context) => {
    const rights = context.service && rightsOf(context.service);
    return handler(request, rights ? { ...context, rights } : context);
  });
}

export function wrapEach<Handlers extends object>(
  handlers: Handlers,
  wrap: (handler: AnyHandler, name: string) => AnyHandler,
): Handlers {
  const entries = Object.entries(handlers as Record<string, AnyHandler>);
  return Object.fromEntries(entries.map(([name, one]) => [name, wrap(one, name)])) as Handlers;
}

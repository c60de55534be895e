import {
  methodName,
  onAbort,
  serviceDefinition,
  StatusError,
  toStatusError,
  TRANSPORT_SERVICE,
  type CallContext,
  type CallOptions,
  type Transport,
  type TransportHandlers,
} from '@entente/contracts';

/** A handler with its types erased, for the code that treats all of them alike. */
export type AnyHandler = (request: unknown, context: CallContext) => unknown;

/**
 * Calls the handlers as the socket would, without it. Requests and responses are shared rather than
 * copied, so neither side may change them.
 *
 * @param service The platform service that is calling, if it is one.
 */
export function localTransport(handlers: TransportHandlers, service?: string): Transport {
  const methods = Object.entries(serviceDefinition(TRANSPORT_SERVICE)).map(([rpc, method]) => {
    const name = methodName(rpc);
    const handler = handlers[name as keyof TransportHandlers] as AnyHandler;
    const defaults = method.requestDeserialize(Buffer.alloc(0));
    const complete = (request: object): object =>
      method.requestStream ? request : withDefaults(request, defaults);

    async function unary(
      request: object,
      { signal = new AbortController().signal }: CallOptions = {},
    ): Promise<unknown> {
      try {
        signal.throwIfAborted();
        return await handler(complete(request), { signal, service });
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
          signal: call.signal,
          service,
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
  return Object.fromEntries(methods) as Transport;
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

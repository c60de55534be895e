import type { EventEmitter } from 'node:events';
import {
  AUTHORIZATION_HEADER,
  bearerIn,
  CLIENT_HEADER,
  CREDENTIAL_HEADERS,
  onAbort,
  SERVICE_HEADER,
  SPACE_HEADER,
  StatusError,
  toStatusError,
  Wakeup,
  type CallContext,
  type StatusCode,
} from '@entente/contracts';
import {
  status,
  type sendUnaryData,
  type ServerDuplexStream,
  type ServerUnaryCall,
  type ServerWritableStream,
  type StatusObject,
  type UntypedHandleCall,
} from '@grpc/grpc-js';
import type { MethodDefinition } from '@grpc/proto-loader';
import type { AnyHandler } from '../handlers.js';
import { releaseRequest } from './call-memory.js';

type Stream = ServerWritableStream<object, object> | ServerDuplexStream<object, object>;

/** A status travels in a header, and a client drops the connection over one that is too long. */
const MAX_DETAILS_LENGTH = 600;

/** Adapts a handler, which returns a promise or an async iterable, to grpc-js. */
export function toGrpcHandler(
  method: MethodDefinition<object, object>,
  handler: AnyHandler,
  onEnd: (code: StatusCode | 'OK', error?: unknown) => void,
): UntypedHandleCall {
  function failure(error: unknown, { signal }: CallContext): Partial<StatusObject> {
    const { code, message } = toStatusError(error);
    onEnd(signal.aborted ? 'CANCELLED' : code, error);
    // The round trip through UTF-8 mends a surrogate pair that the cut may have split.
    return {
      code: status[code],
      details: Buffer.from(message.slice(0, MAX_DETAILS_LENGTH)).toString(),
    };
  }

  async function unary(
    call: ServerUnaryCall<object, object>,
    respond: sendUnaryData<unknown>,
  ): Promise<void> {
    const context = contextOf(call);
    try {
      respond(null, await handler(decoded(call.request), context));
      onEnd('OK');
    } catch (error) {
      respond(failure(error, context));
    }
    releaseRequest(call);
  }

  async function streaming(call: Stream): Promise<void> {
    const context = contextOf(call);
    // Left to itself, the iterator would destroy the call before its status is sent.
    const requests = 'request' in call ? undefined : call.iterator({ destroyOnReturn: false });
    let refusal: StatusError | undefined;
    const written = new Wakeup();
    async function* untilRefused(): AsyncGenerator<unknown> {
      for await (const request of requests!) {
        if (request instanceof StatusError) throw (refusal = request);
        yield request;
        releaseRequest(call);
      }
    }
    onAbort(context.signal, written.notify);
    if (!requests) releaseRequest(call);
    try {
      const request = 'request' in call ? decoded(call.request) : untilRefused();
      for await (const response of handler(request, context) as AsyncIterable<object>) {
        if (context.signal.aborted) break;
        // One at a time, since a stream would buffer 16 responses, however large.
        call.write(response, written.notify);
        await written.wait();
      }
      if (refusal) throw refusal;
      call.end();
      onEnd('OK');
    } catch (error) {
      // This also makes the iterator destroy the call, so no write may be under way by now.
      call.emit('error', failure(error, context));
    }
  }

  return (method.responseStream ? streaming : unary) as UntypedHandleCall;
}

function decoded(request: object): object {
  if (request instanceof StatusError) throw request;
  return request;
}

function contextOf(
  call: EventEmitter & Pick<Stream, 'cancelled' | 'metadata' | 'getPeer'>,
): CallContext {
  const cancelled = new AbortController();
  call.on('cancelled', () => cancelled.abort());
  if (call.cancelled) cancelled.abort();
  const header = (key: string): string => call.metadata.get(key)[0]?.toString() ?? '';
  const { credential, proof, delegation } = CREDENTIAL_HEADERS;
  const connection = call.getPeer();
  const remote = {
    address: connection.replace(/:\d+$/, ''),
    connection,
    client: header(CLIENT_HEADER) || undefined,
    credential: header(credential),
    proof: header(proof),
    delegation: header(delegation),
    bearer: bearerIn(header(AUTHORIZATION_HEADER)),
  };
  return {
    signal: cancelled.signal,
    service: header(SERVICE_HEADER) || undefined,
    space: header(SPACE_HEADER) || undefined,
    remote,
  };
}

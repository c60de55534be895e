import { randomUUID } from 'node:crypto';
import {
  checkSpaceName,
  hasCode,
  isServerAddress,
  messageOf,
  onAbort,
  SERVICE_HEADER,
  SPACE_HEADER,
  CLIENT_HEADER,
  StatusError,
  type CallOptions,
  type StatusCode,
} from '@entente/contracts';
import {
  Client,
  credentials,
  Metadata,
  status,
  type ChannelOptions,
  type ClientDuplexStream,
  type ClientReadableStream,
  type ServiceError,
} from '@grpc/grpc-js';
import type { MethodDefinition } from '@grpc/proto-loader';
import { balancingConfig } from './balancer.js';
import { giveUpOnSilence } from './dial.js';
import { greetingName, tlsCredentials, type TlsTrust } from './tls-trust.js';
import { whyUnreachable } from './unreachable.js';

const CHANNEL_OPTIONS: ChannelOptions = {
  'grpc.initial_reconnect_backoff_ms': 100,
  'grpc.max_reconnect_backoff_ms': 1000,
  'grpc.dns_min_time_between_resolutions_ms': 2000,
  // We publish no configuration in DNS, so asking for it only doubles the queries.
  'grpc.service_config_disable_resolution': 1,
  // The platform limits what it accepts, and whatever it accepted must get through.
  'grpc.max_receive_message_length': -1,
  // With HTTP/2's 64 KiB, one batch takes many turns of both event loops.
  'grpc-node.flow_control_window': 1024 * 1024,
  'grpc.use_local_subchannel_pool': 1,
  'grpc.enable_http_proxy': 0,
  // Its buffer would hold a second copy of what our own retries already keep.
  'grpc.enable_retries': 0,
};

/** Without pings, a replica that vanishes leaves its streams open for good. */
const PINGS: ChannelOptions = {
  'grpc.keepalive_time_ms': 2000,
  'grpc.keepalive_permit_without_calls': 1,
  // An answer may wait long behind data. It is silence that ends a connection.
  'grpc.keepalive_timeout_ms': 3_600_000,
};

/** How grpc-js words it. The name of the balancing policy may come first. */
const UNREACHABLE = /^(\w+: )?(No connection established|Name resolution failed)/;
/** Likewise, for a call that the server never began, as when it retires an aged connection. */
const NEVER_BEGUN = 'Stream refused by server';
const MAX_REFUSALS = 3;

export interface Signing {
  /** The space that each call names. */
  space?: string | undefined;
  /** Gives the metadata for one call, by its gRPC path. It is never sent without TLS. */
  sign?: (method: string) => Promise<Record<string, string>>;
  /** Hears of each UNAUTHENTICATED, and returns the error for the caller. */
  onRefusal?: (error: StatusError) => StatusError;
}

export type Method = MethodDefinition<object, object, object, object>;

export type Unary = (request: object, options?: CallOptions) => Promise<unknown>;
export type Streaming = (request: object, options?: CallOptions) => AsyncIterable<object>;

/** The sockets to one address. */
export interface Channel {
  unary(method: Method, signing: Signing): Unary;
  streaming(method: Method, signing: Signing): Streaming;
  close(): void;
}

/** @param isPinged False for a server that is not ours: on gRPC's defaults, pings make it hang up. */
export function openChannel(
  address: string,
  service: string | undefined,
  tls: TlsTrust | undefined,
  { isPinged = true } = {},
): Channel {
  if (!isServerAddress(address)) {
    throw new StatusError('INVALID_ARGUMENT', `the server address "${address}" is not HOST:PORT`);
  }
  const target = address.includes(',') ? `ipv4:${address}` : address;
  const options = {
    ...CHANNEL_OPTIONS,
    'grpc.service_config': balancingConfig(),
    ...(isPinged && PINGS),
  };
  const client = tls
    ? new Client(target, tlsCredentials(address, tls), {
        ...options,
        'grpc.ssl_target_name_override': greetingName(address, tls),
      })
    : new Client(target, credentials.createInsecure(), options);
  giveUpOnSilence(client, isPinged);

  const id = randomUUID();
  let isClosed = false;

  async function metadataFor(path: string, { sign, space }: Signing): Promise<Metadata> {
    const metadata = new Metadata();
    if (service) metadata.set(SERVICE_HEADER, service);
    else metadata.set(CLIENT_HEADER, id);
    if (space) metadata.set(SPACE_HEADER, checkSpaceName(space));
    if (tls && sign)
      for (const [key, value] of Object.entries(await sign(path))) metadata.set(key, value);
    // grpc-js would throw a bare Error.
    if (isClosed) throw new StatusError('CANCELLED', 'the connection to the platform was closed');
    return metadata;
  }

  function failure(error: unknown, { onRefusal }: Signing, signal?: AbortSignal): Error {
    if (signal?.aborted) {
      const cause: unknown = signal.reason;
      const isLate = cause instanceof DOMException && cause.name === 'TimeoutError';
      const late = `${address} did not answer in time; it may be overloaded, or out of reach`;
      return new StatusError('CANCELLED', isLate ? late : 'the call was cancelled', { cause });
    }
    const { code, details } = error as Partial<ServiceError>;
    if (code === undefined || details === undefined) return error as Error;
    const message = UNREACHABLE.test(details)
      ? whyUnreachable(address, details, tls !== undefined)
      : details;
    const failed = new StatusError(status[code] as StatusCode, message, { cause: error });
    return code === status.UNAUTHENTICATED && onRefusal ? onRefusal(failed) : failed;
  }

  function unary({ path, requestSerialize, responseDeserialize }: Method, signing: Signing): Unary {
    return async (request: object, { signal }: CallOptions = {}) => {
      const metadata = await metadataFor(path, signing);
      return new Promise((resolve, reject) => {
        const call = client.makeUnaryRequest(
          path,
          requestSerialize,
          responseDeserialize,
          request,
          metadata,
          (error, response) => {
            forget();
            if (error) reject(failure(error, signing, signal));
            else resolve(response);
          },
        );
        const forget = onAbort(signal, () => call.cancel());
      });
    };
  }

  function streaming(
    { path, requestStream, requestSerialize, responseDeserialize }: Method,
    signing: Signing,
  ): Streaming {
    return async function* (request: object, { signal }: CallOptions = {}) {
      const metadata = await metadataFor(path, signing);
      let call: ClientReadableStream<object>;
      if (requestStream) {
        const duplex = client.makeBidiStreamRequest(
          path,
          requestSerialize,
          responseDeserialize,
          metadata,
        );
        writeAll(duplex, request as AsyncIterable<object>).catch(() => duplex.cancel());
        call = duplex;
      } else {
        call = client.makeServerStreamRequest(
          path,
          requestSerialize,
          responseDeserialize,
          request,
          metadata,
        );
      }
      // Cancelling emits an error after the loop below has stopped listening.
      call.on('error', () => {});
      const forget = onAbort(signal, () => call.cancel());
      try {
        yield* call as AsyncIterable<object>;
      } catch (error) {
        throw failure(error, signing, signal);
      } finally {
        forget();
        call.cancel();
      }
    };
  }

  return {
    unary: (method, signing) => unaryPastRefusals(unary(method, signing)),
    // A stream of requests cannot be read twice, so its caller has to begin again.
    streaming: (method, signing) =>
      method.requestStream
        ? streaming(method, signing)
        : streamingPastRefusals(streaming(method, signing)),
    close() {
      isClosed = true;
      client.close();
    },
  };
}

function mayRepeat(error: unknown, refusals: number): boolean {
  return (
    refusals < MAX_REFUSALS && hasCode(error, 'UNAVAILABLE') && messageOf(error) === NEVER_BEGUN
  );
}

function unaryPastRefusals(call: Unary): Unary {
  return async (request, options) => {
    for (let refusals = 0; ; refusals++) {
      try {
        return await call(request, options);
      } catch (error) {
        if (!mayRepeat(error, refusals)) throw error;
      }
    }
  };
}

function streamingPastRefusals(call: Streaming): Streaming {
  return async function* (request, options) {
    for (let refusals = 0; ; refusals++) {
      try {
        yield* call(request, options);
        return;
      } catch (error) {
        if (!mayRepeat(error, refusals)) throw error;
      }
    }
  };
}

/** Waits for each write, since a stream buffers without bound past its high-water mark. */
async function writeAll(
  call: ClientDuplexStream<object, object>,
  requests: AsyncIterable<object>,
): Promise<void> {
  for await (const request of requests)
    await new Promise((resolve) => call.write(request, resolve));
  call.end();
}

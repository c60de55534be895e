import { createServer, type Socket } from 'node:net';
import { createServer as createSecureServer } from 'node:tls';
import { closeWhenSilent } from '@entente/client';
import { finishesWithin, methodName, serviceDefinition } from '@entente/contracts';
import { logVerbosity, Server, ServerCredentials, setLogVerbosity } from '@grpc/grpc-js';
import { Counter } from 'prom-client';
import type { AnyHandler } from '../handlers.js';
import { listen } from '../network.js';
import type { ServiceContext } from '../service.js';
import { every } from '../time/clock.js';
import type { CertificateFiles } from '../tls/certificate-files.js';
import { withBoundedRequests } from './bounded-requests.js';
import { withinMemoryBudget } from './call-memory.js';
import { toGrpcHandler } from './calls.js';
import { tuneSessions } from './sessions.js';
import { addHealth, addReflection, HEALTH_SERVICE } from './standard-services.js';

/** What a batch may hold besides one message of the largest size. */
export const BATCH_ALLOWANCE_BYTES = 4 * 1024 * 1024;
const HEALTH_INTERVAL_MS = 100;
/** A gateway keeps a stream per legacy agent on one connection. */
const MAX_STREAMS_PER_CONNECTION = 25_000;
const HANDSHAKE_TIMEOUT_MS = 10_000;
const SILENCE_MS = 26_000;
const CONNECTION_AGE_GRACE_MS = 30_000;
/** Streams have been ended by then, so this is only for answers still on their way. */
const CLOSE_TIMEOUT_MS = 1000;

export interface GrpcServerOptions {
  port: number;
  /** Handlers, by the full name of their service. */
  services: Record<string, object>;
  maxRequestBytes: number;
  /** Makes clients look for new replicas this often. 0 is never. */
  maxConnectionAgeMs: number;
  /** Turns TLS on. */
  certificates?: CertificateFiles | undefined;
  isReady(): boolean;
}

export interface GrpcServer {
  port: number;
  close(): Promise<void>;
}

/** Serves the handlers, with health and reflection. */
export async function startGrpcServer(
  context: ServiceContext,
  options: GrpcServerOptions,
): Promise<GrpcServer> {
  // Its lines are not JSON, and say nothing that ours do not.
  if (!process.env.GRPC_VERBOSITY) setLogVerbosity(logVerbosity.NONE);
  const server = new Server({
    interceptors: [withinMemoryBudget(context)],
    'grpc.max_receive_message_length': options.maxRequestBytes,
    'grpc.max_concurrent_streams': MAX_STREAMS_PER_CONNECTION,
    // Without pings, a reader whose machine vanishes would keep its inbox for good.
    'grpc.keepalive_time_ms': 10_000,
    // An answer may wait long behind data. It is silence that ends a connection.
    'grpc.keepalive_timeout_ms': 3_600_000,
    ...(options.maxConnectionAgeMs > 0 && {
      'grpc.max_connection_age_ms': options.maxConnectionAgeMs,
      'grpc.max_connection_age_grace_ms': CONNECTION_AGE_GRACE_MS,
    }),
  });
  tuneSessions(server);
  addServices(server, options.services, context);
  const names = Object.keys(options.services);
  addReflection(server, [...names, HEALTH_SERVICE]);
  const setHealth = addHealth(server, names);
  const updateHealth = (): void => setHealth(options.isReady());
  updateHealth();

  // The listener is our own, since grpc-js can reload a certificate only by an experimental API.
  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
  const accept = (socket: Socket): void => injector.injectConnection(socket);
  const listener =
    options.certificates?.serveOn(
      createSecureServer(
        { ALPNProtocols: ['h2'], handshakeTimeout: HANDSHAKE_TIMEOUT_MS },
        accept,
      ).on('tlsClientError', (_, socket) => socket.destroy()),
    ) ?? createServer(accept);
  listener.on('connection', (socket: Socket) => closeWhenSilent(socket, SILENCE_MS));
  const port = await listen(listener, context.host, options.port, '--grpc-port');
  listener.on('error', ({ message }: Error) =>
    context.log.warn({ cause: message }, 'could not accept a gRPC connection'),
  );
  const stopHealth = every(context.clock, HEALTH_INTERVAL_MS, updateHealth);
  return {
    port,
    async close() {
      stopHealth();
      listener.close();
      await finishesWithin(CLOSE_TIMEOUT_MS, new Promise((resolve) => server.tryShutdown(resolve)));
      server.forceShutdown();
    },
  };
}

function addServices(
  server: Server,
  services: Record<string, object>,
  { log, metrics }: ServiceContext,
): void {
  const calls = new Counter({
    name: 'entente_grpc_calls_total',
    help: 'gRPC calls that have ended.',
    labelNames: ['method', 'code'],
    registers: [metrics],
  });
  for (const [name, handlers] of Object.entries(services)) {
    const definition = withBoundedRequests(name, serviceDefinition(name));
    const implementation = Object.entries(definition).map(([rpc, method]) => {
      const handler = (handlers as Record<string, AnyHandler>)[methodName(rpc)]!;
      const adapted = toGrpcHandler(method, handler, (code, error) => {
        calls.inc({ method: rpc, code });
        if (code === 'INTERNAL')
          log.error({ err: error, method: rpc }, 'a call failed unexpectedly');
      });
      return [rpc, adapted] as const;
    });
    server.addService(definition, Object.fromEntries(implementation));
  }
}

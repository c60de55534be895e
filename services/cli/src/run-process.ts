import { BlockList, isIP } from 'node:net';
import { finishesWithin, pause, PLATFORM_SERVICE } from '@entente/contracts';
import {
  CertificateFiles,
  createLogger,
  createTracer,
  startGrpcServer,
  startHttpServer,
  systemClock,
  UsageError,
  type Pages,
  type PROCESS_SETTINGS,
  type Service,
  type ServiceContext,
  type Settings,
} from '@entente/runtime';
import type { StoreLocation } from '@entente/store';
import { collectDefaultMetrics, Gauge, Registry } from 'prom-client';
import { tuneGarbageCollector } from './collector.js';

export type ProcessSettings = Settings<typeof PROCESS_SETTINGS>;

/** What a batch may hold besides one message of the largest size. */
const BATCH_ALLOWANCE_BYTES = 4 * 1024 * 1024;

/** The process, as the services that are assembled in it see it. */
export interface Host {
  context: ServiceContext;
  /** What the HTTP port serves. */
  pages: Pages;
  httpPort: number;
  /** What clients are told of where the services are. Empty if all are here. */
  addresses: Record<string, string>;
  /** Told to the user once everything is ready. */
  advice?: string;
  /** Services stop in the reverse of the order they were added in. */
  add<T extends Service>(service: T): T;
  /** Opens the gRPC port, with health and reflection. Handlers go by their service's full name. */
  serveGrpc(services: Record<string, object>, maxMessageSize: number): Promise<number>;
}

export function checkExposure({ host, secure, insecure, tlsCert, tlsKey }: ProcessSettings): void {
  if (secure && insecure) throw new UsageError('give --secure or --insecure, not both');
  if (!tlsCert !== !tlsKey) throw new UsageError('--tls-cert and --tls-key go together');
  if (tlsCert && !secure) throw new UsageError('--tls-cert has no effect without --secure');
  const loopback = new BlockList();
  loopback.addSubnet('127.0.0.0', 8);
  loopback.addAddress('::1', 'ipv6');
  if (
    secure ||
    insecure ||
    host === 'localhost' ||
    (isIP(host) && loopback.check(host, isIP(host) === 4 ? 'ipv4' : 'ipv6'))
  )
    return;
  throw new UsageError(
    `--host ${host} is not a loopback address, and anyone who can reach it could act as any agent; add --secure, or --insecure if that is what you want`,
  );
}

/**
 * Runs services until SIGTERM or SIGINT.
 *
 * @param assemble Resolves, with any further ports, once everything is ready.
 */
export async function runProcess(
  name: string,
  settings: ProcessSettings,
  store: StoreLocation,
  assemble: (host: Host) => Promise<Record<string, number>>,
): Promise<void> {
  tuneGarbageCollector();
  const log = createLogger(settings.logLevel);
  const metrics = new Registry();
  const tracer = await createTracer(name, settings.otlpEndpoint, settings.traceRatio);
  const context: ServiceContext = {
    clock: systemClock,
    log,
    metrics,
    tracer,
    store: 'url' in store ? { ...store, onTime: systemClock.follow } : store,
    host: settings.host,
  };
  const stopReporting = systemClock.report(log);
  const services: Service[] = [];
  let isServing = false;
  const isReady = (): boolean => isServing && services.every((service) => service.isReady());
  const certificates = settings.secure
    ? new CertificateFiles({ cert: settings.tlsCert, key: settings.tlsKey }, systemClock, log)
    : undefined;
  addGauges(metrics, isReady, certificates);
  const pages: Pages = new Map();
  pages.set('/healthz', () => ({ body: 'ok\n' }));
  pages.set('/readyz', () =>
    isReady() ? { body: 'ready\n' } : { status: 503, body: 'not ready\n' },
  );
  pages.set('/metrics', async () => ({ body: await metrics.metrics(), type: metrics.contentType }));
  const http = await startHttpServer(settings.host, settings.httpPort, pages, certificates);
  let grpc: { port: number; close(): Promise<void> } | undefined;

  const host: Host = {
    context,
    pages,
    httpPort: http.port,
    addresses: {},
    add(service) {
      services.unshift(service);
      // Whoever assembles awaits it, though perhaps not yet.
      service.started.catch(() => {});
      return service;
    },
    async serveGrpc(handlers, maxMessageSize) {
      const maxRequestBytes = maxMessageSize + BATCH_ALLOWANCE_BYTES;
      grpc = await startGrpcServer(context, {
        port: settings.grpcPort,
        services: {
          ...handlers,
          [PLATFORM_SERVICE]: {
            getAddresses: () => Promise.resolve({ addresses: host.addresses }),
          },
        },
        maxRequestBytes,
        maxConnectionAgeMs: settings.maxConnectionAge,
        certificates,
        isReady,
      });
      return grpc.port;
    },
  };

  async function stop(delayMs: number): Promise<void> {
    isServing = false;
    await pause(delayMs);
    for (const service of services) await service.stop();
    await Promise.all([grpc?.close(), tracer.close()]);
    http.close();
    certificates?.close();
    stopReporting();
  }

  const signalled = new Promise<undefined>((resolve) => {
    // Not `once`: npm passes on the terminal's SIGINT, so it comes twice.
    for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => resolve(undefined));
  });
  try {
    const further = await Promise.race([assemble(host), signalled]);
    if (further) {
      isServing = true;
      const ports = { grpcPort: grpc?.port, ...further, httpPort: http.port };
      log.info({ host: settings.host, ...ports }, 'ready');
      console.log(settings.json ? JSON.stringify(ports) : describePorts(settings.host, ports));
      // With --json, standard output is that one line.
      if (host.advice) console[settings.json ? 'error' : 'log'](host.advice);
      collectDefaultMetrics({ register: metrics });
      await signalled;
    }
  } catch (error) {
    await finishesWithin(settings.shutdownGrace, stop(0));
    throw error;
  }
  log.info('stopping');
  const stopped = stop(isServing ? settings.shutdownDelay : 0);
  const isInTime = await finishesWithin(settings.shutdownGrace, stopped);
  if (isInTime) await stopped;
  else log.error('could not stop within --shutdown-grace; what was acknowledged is safe');
  process.exit(isInTime ? 0 : 1);
}

function addGauges(
  registry: Registry,
  isReady: () => boolean,
  certificates: CertificateFiles | undefined,
): void {
  const add = (name: string, help: string, read: () => number): Gauge =>
    new Gauge({
      name,
      help,
      registers: [registry],
      collect() {
        this.set(read());
      },
    });
  add('entente_ready', '1 while /readyz says ready.', () => Number(isReady()));
  if (certificates)
    add(
      'entente_certificate_expiry_timestamp_seconds',
      "When the server's certificate expires.",
      () => certificates.expiresAtMs / 1000,
    );
}

const PORT_USES: Record<string, string> = {
  grpcPort: 'gRPC',
  kqmlPort: 'TRIPS',
  casaPort: 'CASA',
  jatliteRegistrarPort: 'JATLite registrar',
  jatliteRouterPort: 'JATLite router',
  httpPort: 'HTTP',
};

function describePorts(host: string, ports: Record<string, number | undefined>): string {
  const uses = Object.entries(ports).map(([key, port]) => `${PORT_USES[key] ?? key} ${port}`);
  return `Entente is ready on ${host}: ${uses.join(', ')}`;
}

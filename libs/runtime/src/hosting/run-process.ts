// What every process that runs services has: a log, metrics, traces, an HTTP and a gRPC port, the
// line that says that it is ready, and an orderly stop.
import { finishesWithin, pause, PLATFORM_SERVICE, SPACES_SERVICE } from '@entente/contracts';
import type { StoreLocation } from '@entente/store';
import { collectDefaultMetrics, Registry } from 'prom-client';
import { BATCH_ALLOWANCE_BYTES, startGrpcServer, type GrpcServer } from '../grpc/server.js';
import { startHttpServer, type Pages } from '../http-server.js';
import { createLogger } from '../log.js';
import { addGauge } from '../metrics.js';
import { isLoopbackHost } from '../network.js';
import type { ServiceContext } from '../service.js';
import { readSettingFile, secretReader } from '../settings/files.js';
import { UsageError, type Settings } from '../settings/settings.js';
import type { PROCESS_SETTINGS } from '../settings/shared.js';
import { systemClock } from '../time/system-clock.js';
import { clockForProcess } from '../time/test-clock.js';
import { CertificateFiles } from '../tls/certificate-files.js';
import { createTracer } from '../tracer.js';
import { localClients, type Served } from './local-peers.js';
import { metricsPage } from './metrics-page.js';
import { onNpmKilled } from './npm-shell.js';
import { ServiceGroup, type GroupOptions } from './service-group.js';
import { siblingsOf } from './siblings.js';
import { dispatchBySpace } from './spaces/dispatch.js';
import { SpaceHost } from './spaces/space-host.js';
import type { RunnerDeps } from './spaces/space-runner.js';
import { spaceServices, storesOf } from './spaces/space-services.js';
import { warnIfSecured } from './was-secured.js';

export type ProcessSettings = Settings<typeof PROCESS_SETTINGS>;

type Ports = Record<string, number> & Record<'grpcPort' | 'httpPort', number>;

export interface ProcessPlan {
  /** For traces. */
  name: string;
  store: StoreLocation;
  group: Omit<GroupOptions, 'isSecure' | 'siblings' | 'otherDatabases'>;
  /** What clients are told of where the services are. Empty if all are here. */
  addresses: Record<string, string>;
  /** The gRPC port opens after this, though the services may still be starting. */
  start(group: ServiceGroup): Promise<void>;
  /** Likewise, in a space that has woken. */
  startInSpace(group: ServiceGroup): Promise<void>;
  /** For a process that does not hold the list of spaces itself. */
  remoteSpaceList?: RunnerDeps['listVia'];
  /** Called once they have started. What it gives is told to the user. */
  finish?(ports: Ports): Promise<string>;
}

export function checkExposure({ host, secure, insecure, tlsCert, tlsKey }: ProcessSettings): void {
  if (secure && insecure) throw new UsageError('give --secure or --insecure, not both');
  if (!tlsCert !== !tlsKey) throw new UsageError('--tls-cert and --tls-key go together');
  if (tlsCert && !secure) throw new UsageError('--tls-cert has no effect without --secure');
  if (secure || insecure || isLoopbackHost(host)) return;
  throw new UsageError(
    `--host ${host} is not a loopback address, and anyone who can reach it could act as any agent; add --secure, or --insecure if that is what you want`,
  );
}

/** Runs services until SIGTERM or SIGINT. */
export async function runProcess(settings: ProcessSettings, plan: ProcessPlan): Promise<void> {
  const { name, store, addresses } = plan;
  const log = createLogger(settings.logLevel);
  const metrics = new Registry();
  const tracer = await createTracer(name, settings.otlpEndpoint, settings.traceRatio);
  const context: ServiceContext = {
    clock: clockForProcess(systemClock),
    log,
    metrics,
    tracer,
    store: 'url' in store ? { ...store, onTime: systemClock.follow } : store,
    host: settings.host,
  };
  const stopReporting = systemClock.report(log);
  const pages: Pages = new Map();
  const certificates = settings.secure
    ? new CertificateFiles({ cert: settings.tlsCert, key: settings.tlsKey }, systemClock, log)
    : undefined;
  let grpc: GrpcServer | undefined;
  const ownCa = (): Buffer | undefined =>
    settings.tlsCa ? readSettingFile('--tls-ca', settings.tlsCa) : undefined;
  const siblings = siblingsOf({
    host: settings.host,
    port: () => grpc?.port,
    advertised: settings.advertiseReplica,
    tls: certificates && { ownName: () => certificates.serverName, ca: ownCa },
  });
  const allSpaces: Served = {};
  const stores = storesOf(context.store, settings.spaceDatabases, settings.secure);
  const spaces = new SpaceHost(context, [...stores.keys()]);
  const ports: Record<string, number> = {};
  const group: ServiceGroup = new ServiceGroup(
    context,
    {
      ...plan.group,
      isSecure: settings.secure,
      siblings,
      allSpaces,
      enterSpace: (space, signal) => spaces.enter(space, { service: undefined, signal }),
      httpUrl: () => http.url,
      ownCa,
      otherDatabases: {
        stores: new Map([...stores].filter(([database]) => database)),
        databaseOf: (id) => spaces.databaseOf(id),
      },
      ports: () => ports,
    },
    pages,
  );
  let isServing = false;
  // While the platform's own database is away, the spaces on the others still need their calls.
  const isReady = (): boolean => isServing && (group.isReady() || spaces.servesOtherDatabase);
  addGauge(metrics, 'entente_ready', '1 while /readyz says ready.', () => Number(isReady()));
  if (certificates)
    addGauge(
      metrics,
      'entente_certificate_expiry_timestamp_seconds',
      "When the server's certificate expires.",
      () => certificates.expiresAtMs / 1000,
    );
  pages.set('/healthz', () => ({ body: 'ok\n' }));
  pages.set('/readyz', () =>
    isReady() ? { body: 'ready\n' } : { status: 503, body: 'not ready\n' },
  );
  pages.set(
    '/metrics',
    metricsPage({
      own: metrics,
      ofSpaces: () => spaces.open.map(({ context }) => context.metrics),
      token: settings.secure ? metricsToken(settings) : undefined,
    }),
  );
  const isStarting = (): boolean => ports.httpPort === undefined;
  const http = await startHttpServer(
    settings.host,
    settings.httpPort,
    pages,
    certificates,
    isStarting,
  );

  async function start(): Promise<{ ports: Ports; advice: string }> {
    await plan.start(group);
    Object.assign(allSpaces, dispatchBySpace({ home: group, spaces }));
    const sizes = group.services.map(({ maxMessageSize = 0 }) => maxMessageSize);
    grpc = await startGrpcServer(context, {
      port: settings.grpcPort,
      services: {
        ...allSpaces,
        [PLATFORM_SERVICE]: { getAddresses: () => Promise.resolve({ addresses }) },
      },
      maxRequestBytes: Math.max(0, ...sizes) + BATCH_ALLOWANCE_BYTES,
      maxConnectionAgeMs: settings.maxConnectionAge,
      certificates,
      isReady,
    });
    await group.started();
    const warning = settings.secure ? undefined : await warnIfSecured(context);
    await followSpaces();
    const further = group.services.flatMap(({ ports = {} }) => Object.entries(ports));
    const own = { grpcPort: grpc.port, ...Object.fromEntries(further), httpPort: http.port };
    Object.assign(ports, own);
    return { ports: own, advice: [await plan.finish?.(own), warning].filter(Boolean).join('\n') };
  }

  async function followSpaces(): Promise<void> {
    const services = await spaceServices(group, {
      stores,
      isReplica: plan.group.isReplica ?? false,
      start: (inSpace) => plan.startInSpace(inSpace),
    });
    const local =
      group.served[SPACES_SERVICE] && localClients(group.served, 'spaces', settings.secure);
    const listVia = local ? () => local.spaces : plan.remoteSpaceList;
    if (listVia && services.names.length > 0) spaces.follow(listVia, services);
  }

  async function stop(delayMs: number): Promise<void> {
    isServing = false;
    await pause(delayMs);
    await spaces.stop();
    await group.stop();
    await Promise.all([grpc?.close(), tracer.close()]);
    http.close();
    certificates?.close();
    stopReporting();
  }

  const signalled = new Promise<undefined>((resolve) => {
    // Not `once`: npm passes on the terminal's SIGINT, so it comes twice.
    for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => resolve(undefined));
    onNpmKilled(() => resolve(undefined));
  });
  try {
    const started = await Promise.race([start(), signalled]);
    if (started) {
      isServing = true;
      const { ports, advice } = started;
      log.info({ host: settings.host, ...ports }, 'ready');
      console.log(
        settings.json ? JSON.stringify(ports) : describePorts(settings.host, ports, group),
      );
      // With --json, standard output is that one line.
      if (advice) console[settings.json ? 'error' : 'log'](advice);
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

function metricsToken({ metricsTokenFile }: ProcessSettings): () => string {
  return metricsTokenFile ? secretReader('--metrics-token-file', metricsTokenFile) : () => '';
}

function describePorts(host: string, ports: Ports, { services }: ServiceGroup): string {
  const uses: Record<string, string> = { grpcPort: 'gRPC', httpPort: 'HTTP' };
  for (const { portUses } of services) Object.assign(uses, portUses);
  const described = Object.entries(ports).map(([key, port]) => `${uses[key] ?? key} ${port}`);
  return `Entente is ready on ${host}: ${described.join(', ')}`;
}

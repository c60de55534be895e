import { setMaxListeners } from 'node:events';
import { Producer } from '@entente/client';
import {
  FACILITATOR,
  finishesWithin,
  messageOf,
  retrying,
  type CallContext,
} from '@entente/contracts';
import { every, migrateWhenReachable, type Service, type ServiceContext } from '@entente/runtime';
import { openDatabase, type Database, type Schema } from '@entente/store';
import type { DialectApi, GatewayPeers, RunningDialect } from './dialect.js';
import { DIALECTS, GATEWAY_SCHEMAS, type GatewaySettings } from './dialects.js';
import { Links } from './net/links.js';
import { LegacySkills } from './skills/legacy-skills.js';

const PROBE_INTERVAL_MS = 1000;
const PROBE_TIMEOUT_MS = 3000;
const DRAIN_TIMEOUT_MS = 3000;

export interface Gateway extends Service {
  /** Filled in once it has started. */
  readonly ports: Record<string, number>;
  /** Its gRPC services. A call that comes early waits for the start. */
  readonly services: (DialectApi & { handlers: object })[];
}

/** Opens its ports once the transport and the database answer. */
export function startGateway(
  context: ServiceContext,
  settings: GatewaySettings,
  { transport, directory, proxy }: GatewayPeers,
  wanted = DIALECTS,
  skills = new LegacySkills(),
): Promise<Gateway> {
  const { clock, log } = context;
  const stopping = new AbortController();
  // Every connection's calls may be waiting on it at once.
  setMaxListeners(0, stopping.signal);
  const producer = new Producer(transport);
  const links = new Links(context, settings, producer);
  const databases = new Map<Schema, Database>();
  const dialects: RunningDialect[] = [];
  const ports: Record<string, number> = {};
  let hasStarted = false;
  let isTransportThere: boolean | undefined;

  async function probeTransport(): Promise<void> {
    try {
      await transport.listAgents(
        { names: [FACILITATOR] },
        { signal: AbortSignal.timeout(PROBE_TIMEOUT_MS) },
      );
      isTransportThere = true;
    } catch (error) {
      if (isTransportThere !== false)
        log.warn({ cause: messageOf(error) }, 'waiting for the transport (--transport)');
      isTransportThere = false;
      throw error;
    }
  }

  async function openSchema(schema: Schema): Promise<Database> {
    if (databases.has(schema)) return databases.get(schema)!;
    const database = await openDatabase(context.store, schema.name);
    databases.set(schema, database);
    await migrateWhenReachable(database, schema.migrations, log, stopping.signal);
    return database;
  }

  function serve(api: DialectApi, place: number): DialectApi & { handlers: object } {
    const handlers = Object.keys(api.rules).map((method) => {
      const handler = async (request: never, call: CallContext): Promise<unknown> => {
        await started;
        return dialects[place]!.handlers![method]!(request, call);
      };
      return [method, handler] as const;
    });
    return { ...api, handlers: Object.fromEntries(handlers) };
  }

  async function start(): Promise<void> {
    // Ahead of the wait for the transport, so that a schema which is too new is said at once.
    for (const schema of GATEWAY_SCHEMAS) await openSchema(schema);
    await retrying(stopping.signal, probeTransport);
    for (const { start: startDialect } of wanted) {
      const dialect = await startDialect({
        ...context,
        settings,
        transport,
        directory,
        proxy,
        producer,
        openSchema,
        links,
        skills,
        stopping: stopping.signal,
      });
      dialects.push(dialect);
      Object.assign(ports, dialect.ports);
    }
    hasStarted = true;
  }

  const started = start();
  const stopProbing = every(clock, PROBE_INTERVAL_MS, () => probeTransport().catch(() => {}));
  return Promise.resolve({
    ports,
    services: wanted.flatMap(({ api }, place) => (api ? serve(api, place) : [])),
    started,
    isReady: () => hasStarted && isTransportThere === true,
    async stop() {
      stopProbing();
      links.stopInput();
      if (hasStarted) await finishesWithin(DRAIN_TIMEOUT_MS, producer.flush());
      stopping.abort();
      await started.catch(() => {});
      await Promise.all(dialects.map((dialect) => dialect.stop()));
      await producer.close(DRAIN_TIMEOUT_MS);
      links.stopInput();
      links.closeAll();
      await Promise.all([...databases.values()].map((database) => database.close()));
    },
  });
}

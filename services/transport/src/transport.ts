// The transport stores, routes and delivers all mail. This file puts one replica together. One of
// them owns the log, which open-log.ts puts together, and the others pass it their calls: replicas/.
import { retrying, type Naming, type TransportHandlers } from '@entente/contracts';
import {
  migrateWhenReachable,
  type Service,
  type ServiceContext,
  type Siblings,
} from '@entente/runtime';
import { openDatabase } from '@entente/store';
import { readBacklog } from './log/sql/inboxes.js';
import { readNextDue } from './log/sql/next-due.js';
import { TRANSPORT_MIGRATIONS, TRANSPORT_SCHEMA } from './log/sql/migrations.js';
import { openLog, type LogDeps } from './open-log.js';
import { joinReplicas, newReplicaId } from './replicas/membership.js';
import { Ownership } from './replicas/ownership.js';
import type { TransportSettings } from './settings.js';
import { Telemetry } from './telemetry.js';

/** For reading backlogs, which only the log's owner does. */
const POOL_SIZE = 4;

export interface TransportService extends Service {
  readonly handlers: TransportHandlers;
  /** Says how much mail is waiting. */
  logBacklog(): Promise<void>;
  /** For secure mode: reserves the naming service's names, and ends theirs. */
  followNames(naming: Naming): void;
}

export async function startTransport(
  context: ServiceContext,
  settings: TransportSettings,
  siblings?: Siblings,
): Promise<TransportService> {
  const { clock, log } = context;
  const database = await openDatabase(context.store, TRANSPORT_SCHEMA, { poolSize: POOL_SIZE });
  const stopper = new AbortController();
  const stopping = stopper.signal;
  const telemetry = new Telemetry(context);
  const { space, store } = context;
  const membership = 'url' in store ? joinReplicas(store, database, siblings) : undefined;
  const heartbeat = membership?.value.heartbeat;
  const replica = heartbeat?.replica ?? newReplicaId();
  let naming: Naming | undefined;
  const logDeps: LogDeps = {
    replica,
    startedMs: clock.now(),
    database,
    settings,
    space,
    clock,
    log,
    telemetry,
    extendLease: async () => heartbeat?.extendLease(),
  };
  const ownership = new Ownership({
    ...logDeps,
    heartbeat,
    siblings,
    stopping,
    maxMessageSize: settings.maxMessageSize,
    async open(claim) {
      const opened = await openLog(logDeps, claim);
      if (naming) opened.followNames(naming);
      return opened;
    },
  });
  telemetry.addGauges(database, () => ownership.owned?.readerCount());
  if (space) telemetry.addUsage(async () => ownership.owned?.usage());

  let running: Promise<void> | undefined;
  const started = new Promise<void>((resolve, reject) => {
    running = migrateWhenReachable(database, TRANSPORT_MIGRATIONS, log, stopping)
      .then(() => membership?.value.prepare(log, stopping))
      .then(() => ownership.run(resolve))
      .then(() => stopping.throwIfAborted())
      .catch(reject);
  });

  async function logBacklog(): Promise<void> {
    const { messages, inboxes, deadLetters } = await retrying(
      stopping,
      () => readBacklog(database),
      {
        isRetryable: () => database.kind === 'postgres',
      },
    );
    log.info(
      { messages, inboxes, deadLetters },
      `${messages} ${messages === 1 ? 'message is' : 'messages are'} waiting`,
    );
  }

  return {
    started,
    logBacklog,
    followNames(given) {
      naming = given;
      ownership.owned?.followNames(given);
    },
    handlers: ownership.handlers,
    isReady: () => ownership.isReady,
    // A service that is being handed mail may have a backlog, in which anything can be due.
    nextDueMs: async () => (telemetry.takeHasDelivered() ? 0 : readNextDue(database)),
    async stop() {
      stopper.abort();
      await running;
      await membership?.release();
      await database.close();
    },
  };
}

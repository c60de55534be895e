import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { finishesWithin, pause, type Naming, type TransportHandlers } from '@entente/contracts';
import {
  migrateWhenReachable,
  onlyWhile,
  type Cancel,
  type Service,
  type ServiceContext,
} from '@entente/runtime';
import { openDatabase } from '@entente/store';
import { followNames } from './agents/names.js';
import type { Core } from './core.js';
import { withinEpoch } from './delivery/epochs.js';
import { Streams } from './delivery/streams.js';
import { agentHandlers } from './handlers/agents.js';
import { deadLetterHandlers } from './handlers/dead-letters.js';
import { groupHandlers } from './handlers/groups.js';
import { inboxHandlers } from './handlers/inboxes.js';
import { receiveHandlers } from './handlers/receive.js';
import { screeningHandlers } from './handlers/screening.js';
import { sendHandlers } from './handlers/send.js';
import { subscriptionHandlers } from './handlers/subscriptions.js';
import { watchAgentsHandler } from './handlers/watch-agents.js';
import { Committer } from './log/committer.js';
import { InboxWatch } from './log/inbox-watch.js';
import { readBacklog } from './log/sql/inboxes.js';
import { TRANSPORT_MIGRATIONS, TRANSPORT_SCHEMA } from './log/sql/migrations.js';
import { Routes } from './routing/routes.js';
import { Capacity } from './sending/capacity.js';
import type { TransportSettings } from './settings.js';
import { Telemetry } from './telemetry.js';
import { recovery } from './upkeep/recovery.js';
import { Heartbeat, HEARTBEAT_MS } from './upkeep/replicas.js';
import { startUpkeep } from './upkeep/timers.js';

const LEAVE_TIMEOUT_MS = 3000;

export interface TransportService extends Service {
  readonly handlers: TransportHandlers;
  /** Says how much mail is waiting. */
  logBacklog(): Promise<void>;
  /** In secure mode, once it has started: reserves the naming service's names, and ends theirs. */
  followNames(naming: Naming): void;
}

export async function startTransport(
  context: ServiceContext,
  settings: TransportSettings,
): Promise<TransportService> {
  const { clock, log } = context;
  const database = await openDatabase(context.store, TRANSPORT_SCHEMA);
  const replica = randomBytes(6).toString('base64url');
  const stopping = new AbortController();
  // Every open stream listens.
  setMaxListeners(0, stopping.signal);
  const committer = new Committer(context, database, settings, recovery(log), () => new Routes());
  const watch = new InboxWatch(database, replica);
  const telemetry = new Telemetry(context);
  const core: Core = {
    replica,
    settings,
    clock,
    log,
    database,
    committer,
    capacity: new Capacity(database, settings, log),
    watch,
    telemetry,
    stopping: stopping.signal,
  };
  const streams = new Streams(core);
  const heartbeat = new Heartbeat(core, streams.cursorOf);
  telemetry.addGauges(database, () => streams.size);
  committer.onCommit((commit, seconds) => {
    watch.publish(commit);
    telemetry.committed(commit, seconds);
  });
  let stopUpkeep: Cancel | undefined;

  async function start(): Promise<void> {
    await migrateWhenReachable(database, TRANSPORT_MIGRATIONS, log, stopping.signal);
    await whenStored(() => heartbeat.beat());
    await whenStored(() => core.capacity.measureMail());
    stopping.signal.throwIfAborted();
    watch.listenToReplicas();
    stopUpkeep = startUpkeep(core, streams, heartbeat);
  }

  async function logBacklog(): Promise<void> {
    const { messages, inboxes, deadLetters } = await whenStored(() => readBacklog(database));
    log.info(
      { messages, inboxes, deadLetters },
      `${messages} ${messages === 1 ? 'message is' : 'messages are'} waiting`,
    );
  }

  async function whenStored<T>(work: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await work();
      } catch (error) {
        if (database.kind === 'sqlite' || stopping.signal.aborted) throw error;
        await pause(HEARTBEAT_MS, stopping.signal);
      }
    }
  }

  const receiving = receiveHandlers(core, streams);
  const receiveMessages = withinEpoch(committer, receiving.receiveMessages);
  const started = start();
  const handlers = {
    ...agentHandlers(core),
    watchAgents: watchAgentsHandler(core),
    ...sendHandlers(core),
    ...receiving,
    receiveMessages,
    ...inboxHandlers(core),
    ...subscriptionHandlers(core),
    ...groupHandlers(core),
    ...deadLetterHandlers(core),
    ...screeningHandlers(core),
  };
  return {
    started,
    logBacklog,
    followNames: (naming) => void followNames(core, naming),
    handlers: onlyWhile(
      'transport',
      () => stopUpkeep !== undefined && !stopping.signal.aborted,
      handlers,
    ),
    isReady: () => stopUpkeep !== undefined && !committer.isFailing,
    async stop() {
      stopping.abort();
      await started.catch(() => {});
      stopUpkeep?.();
      // If the store is away, another replica or the next start does this for us.
      if (stopUpkeep) await finishesWithin(LEAVE_TIMEOUT_MS, heartbeat.leave());
      await committer.close();
      await database.close();
    },
  };
}

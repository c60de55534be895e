// The transport stores, routes and delivers all mail. This file puts one replica together.
// A message comes in through sending/, which asks routing/ where it goes and appends it to log/.
// delivery/ takes it from there to its readers. handlers/ has the RPCs, agents/ the making and ending
// of agents, redirect/ the mail that a service rules on first, and upkeep/ what time brings about.
import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { finishesWithin, retrying, type Naming, type TransportHandlers } from '@entente/contracts';
import {
  migrateWhenReachable,
  onlyWhile,
  type Cancel,
  type Service,
  type ServiceContext,
} from '@entente/runtime';
import { openDatabase } from '@entente/store';
import { followNames } from './agents/names.js';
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
import { Intake } from './sending/intake.js';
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
  const stopper = new AbortController();
  const stopping = stopper.signal;
  // Every open stream listens.
  setMaxListeners(0, stopping);
  const committer = new Committer(context, database, settings, recovery(log), () => new Routes());
  const watch = new InboxWatch(database, replica);
  const telemetry = new Telemetry(context);
  const capacity = new Capacity(database, settings, log);
  const intake = new Intake(committer, capacity, telemetry, settings, database.kind === 'postgres');
  const delivery = { replica, committer, database, watch, telemetry, clock, stopping };
  const streams = new Streams(delivery);
  const heartbeat = new Heartbeat({ replica, committer, database, clock }, streams.cursorOf);
  telemetry.addGauges(database, () => streams.size);
  committer.onCommit((commit, seconds) => {
    watch.publish(commit);
    telemetry.committed(commit, seconds);
  });
  let stopUpkeep: Cancel | undefined;

  async function start(): Promise<void> {
    await migrateWhenReachable(database, TRANSPORT_MIGRATIONS, log, stopping);
    await whenStored(() => heartbeat.beat());
    await whenStored(() => capacity.measureMail());
    stopping.throwIfAborted();
    watch.listenToReplicas();
    const deps = { committer, database, watch, capacity, settings, clock, log, stopping };
    stopUpkeep = startUpkeep(deps, streams, heartbeat);
  }

  async function logBacklog(): Promise<void> {
    const { messages, inboxes, deadLetters } = await whenStored(() => readBacklog(database));
    log.info(
      { messages, inboxes, deadLetters },
      `${messages} ${messages === 1 ? 'message is' : 'messages are'} waiting`,
    );
  }

  function whenStored<T>(work: () => Promise<T>): Promise<T> {
    const isRetryable = (): boolean => database.kind === 'postgres';
    return retrying(stopping, work, { isRetryable, maxDelayMs: HEARTBEAT_MS });
  }

  const started = start();
  const handlers = {
    ...agentHandlers(committer),
    watchAgents: watchAgentsHandler(committer, stopping),
    ...sendHandlers(intake, { maxMessageSize: settings.maxMessageSize, log, stopping }),
    ...receiveHandlers(delivery, streams),
    ...inboxHandlers(committer, log),
    ...subscriptionHandlers(committer, settings),
    ...groupHandlers(committer),
    ...deadLetterHandlers(committer, log),
    ...screeningHandlers(committer),
  };
  return {
    started,
    logBacklog,
    followNames: (naming) => void followNames(committer, naming, log, stopping),
    handlers: onlyWhile('transport', () => stopUpkeep !== undefined && !stopping.aborted, handlers),
    isReady: () => stopUpkeep !== undefined && !committer.isFailing,
    async stop() {
      stopper.abort();
      await started.catch(() => {});
      stopUpkeep?.();
      // If the store is away, another replica or the next start does this for us.
      if (stopUpkeep) await finishesWithin(LEAVE_TIMEOUT_MS, heartbeat.leave());
      await committer.close();
      await database.close();
    },
  };
}

// A log, for as long as this replica owns it. All that is in memory is here, and goes with it.
// A message comes in through sending/, which asks routing/ where it goes and appends it to log/.
// delivery/ takes it from there to its readers. handlers/ has the RPCs, agents/ the making and ending
// of agents, redirect/ the mail that a service rules on first, later/ the mail that is not yet due,
// quotas/ what a space may use, and upkeep/ what else time brings about.
import { setMaxListeners } from 'node:events';
import { onAbort, type Naming, type Quotas } from '@entente/contracts';
import { namesOfLogin, type Clock, type Logger, type SpaceContext } from '@entente/runtime';
import type { Database } from '@entente/store';
import { followNames, type OwnNames } from './agents/names.js';
import { Streams } from './delivery/streams.js';
import { agentHandlers } from './handlers/agents.js';
import { deadLetterHandlers } from './handlers/dead-letters.js';
import { groupHandlers } from './handlers/groups.js';
import { inboxHandlers } from './handlers/inboxes.js';
import { receiveHandlers } from './handlers/receive.js';
import { scheduleHandlers } from './handlers/schedules.js';
import { screeningHandlers } from './handlers/screening.js';
import { sendHandlers } from './handlers/send.js';
import { subscriptionHandlers } from './handlers/subscriptions.js';
import { watchAgentsHandler } from './handlers/watch-agents.js';
import { withdrawHandler } from './handlers/withdraw.js';
import { Alarm } from './later/alarm.js';
import { Committer, stoppingError } from './log/committer.js';
import { InboxWatch } from './log/inbox-watch.js';
import { readHead } from './log/sql/head.js';
import { loadRoutes } from './log/sql/routes.js';
import { Connections } from './quotas/connections.js';
import { MessageRate } from './quotas/message-rate.js';
import { reportStorageHandler } from './quotas/storage.js';
import type { Claim, OpenLog } from './replicas/ownership.js';
import { Routes } from './routing/routes.js';
import { Capacity } from './sending/capacity.js';
import { Intake } from './sending/intake.js';
import type { TransportSettings } from './settings.js';
import type { Telemetry } from './telemetry.js';
import { afterClockWentBack, cutOffAllReaders, takeOver } from './upkeep/recovery.js';
import { startUpkeep } from './upkeep/timers.js';

export interface LogDeps {
  replica: string;
  /** When the replica started. */
  startedMs: number;
  database: Database;
  settings: TransportSettings;
  /** Absent in `default`, which has no quotas. */
  space: SpaceContext | undefined;
  clock: Clock;
  log: Logger;
  telemetry: Telemetry;
  /** Keeps the log this replica's through work that leaves no time for its heartbeat. */
  extendLease: () => Promise<void>;
}

export interface TransportLog extends OpenLog {
  usage(): Promise<Quotas>;
  readerCount(): number;
  followNames(naming: Naming): void;
}

export async function openLog(deps: LogDeps, claim: Claim): Promise<TransportLog> {
  const { replica, database, settings, space, clock, log, telemetry } = deps;
  const ender = new AbortController();
  const stopping = ender.signal;
  // Every open stream listens.
  setMaxListeners(0, stopping);
  const head = await readHead(claim.session);
  const routes = new Routes();
  await loadRoutes(claim.session, routes);
  const committer = new Committer({
    ...deps,
    ...claim,
    head,
    routes,
    afterClockWentBack: (commit, byMs) => afterClockWentBack(commit, byMs, log),
    onFailure: (failure) => ender.abort(failure),
  });
  const watch = new InboxWatch();
  committer.onCommit((commit, seconds) => {
    watch.publish(commit);
    telemetry.committed(commit, seconds);
  });
  const capacity = new Capacity(deps, head, routes);
  const rate = space && new MessageRate(space, clock);
  const connections = new Connections(space);
  const intake = new Intake(committer, capacity, telemetry, settings, deps.extendLease, rate);
  const delivery = { replica, committer, database, watch, telemetry, clock, stopping };
  const streams = new Streams(delivery);
  const usage = async (): Promise<Quotas> => ({
    storedBytes: await capacity.measureMail(true).then(() => capacity.storedBytes),
    messagesPerSecond: rate?.lastSecond ?? 0,
    agents: routes.userAgentCount,
    connections: connections.count,
  });
  let naming: Naming | undefined;
  const ownNames: OwnNames = (context) => namesOfLogin(naming, context);
  const handlers = {
    getUsage: async () => ({ used: await usage(), storedBytes: capacity.storedParts }),
    reportStorage: reportStorageHandler(committer, capacity),
    ...agentHandlers(committer),
    watchAgents: watchAgentsHandler(committer, stopping),
    ...sendHandlers(intake, { maxMessageSize: settings.maxMessageSize, log, stopping }),
    ...scheduleHandlers(committer, capacity),
    ...receiveHandlers(delivery, streams),
    ...inboxHandlers(committer, ownNames, log),
    withdrawMessages: withdrawHandler(committer),
    ...subscriptionHandlers(committer, settings),
    ...groupHandlers(committer),
    ...deadLetterHandlers(committer, ownNames, log),
    ...screeningHandlers(committer),
  };

  handlers.sendBatches = connections.counting(handlers.sendBatches);
  handlers.receiveMessages = connections.counting(handlers.receiveMessages, ({ agent }) => agent);

  await capacity.measureMail();
  await committer.run((commit) => takeOver(commit, database, claim, log));
  if (space) onAbort(stopping, routes.sizes.countAsSpace());
  startUpkeep({ committer, database, capacity, settings, clock, log, stopping }, streams.cursorOf);
  void new Alarm({ committer, database, capacity, clock, log, stopping }).run();
  return {
    handlers,
    ended: stopping,
    revision: () => committer.revision,
    usage,
    readerCount: () => streams.size,
    followNames: (given) => void followNames(committer, (naming = given), log, stopping),
    fail: (cause) => committer.fail(cause),
    async close() {
      ender.abort(stoppingError());
      // If this fails, the next owner does it, though it cannot tell how far each reader had got.
      committer
        .runPastLimit((commit) => cutOffAllReaders(commit, streams.cursorOf))
        .catch(() => {});
      await committer.close();
    },
  };
}

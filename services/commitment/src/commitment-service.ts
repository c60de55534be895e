import { setMaxListeners } from 'node:events';
import {
  COMMITMENT_MAILBOX,
  hasCode,
  isAnonymousName,
  isTransient,
  messageOf,
  pause,
} from '@entente/contracts';
import type { CommitmentHandlers, Naming, Transport } from '@entente/contracts';
import { migrateWhenReachable, onlyWhile, withStoreErrors } from '@entente/runtime';
import type { Cancel, Service, ServiceContext } from '@entente/runtime';
import { openDatabase } from '@entente/store';
import { claiming, noteMode } from './claims.js';
import { Feed } from './commit/feed.js';
import { prolongLeases } from './commit/recover.js';
import { Writer } from './commit/writer.js';
import type { CommitmentDeps } from './deps.js';
import { changeHandlers } from './handlers/changes.js';
import { createHandlers } from './handlers/create.js';
import { executionHandlers } from './handlers/execution.js';
import { readHandlers } from './handlers/reads.js';
import { addMetrics } from './metrics.js';
import { loadRules } from './model/index.js';
import { noteOutage, Pauses, prolongDeadlines } from './outages.js';
import { sendNotices } from './outbox.js';
import { openInbox } from './reading/mailbox.js';
import { readShare } from './reading/share.js';
import { NO_ROOM } from './rules/checks.js';
import { newProgress } from './rules/progress.js';
import type { CommitmentSettings } from './settings.js';
import { COMMITMENT_MIGRATIONS, COMMITMENT_SCHEMA } from './sql/migrations.js';
import { reviseStored } from './upgrade.js';
import { startUpkeep } from './upkeep.js';

/** A store keeps the number that it was first given. SQLite has no replicas to share with. */
const PARTITIONS = { sqlite: 1, postgres: 4 };
const RETRY_MS = 250;
const WARNING_PAUSE_MS = 60_000;

export interface CommitmentService extends Service {
  readonly handlers: CommitmentHandlers;
}

export interface CommitmentPeers {
  transport: Transport;
  /** In secure mode only. */
  naming?: Naming | undefined;
  /** Whether the transport was down whenever this service was. By default, it is so on SQLite. */
  sharesProcess?: boolean;
}

export async function startCommitments(
  context: ServiceContext,
  settings: CommitmentSettings,
  { transport, naming, sharesProcess }: CommitmentPeers,
): Promise<CommitmentService> {
  const { clock, log } = context;
  const rules = await loadRules(settings.commitmentRules || undefined);
  const database = await openDatabase(context.store, COMMITMENT_SCHEMA);
  const reader = withStoreErrors(database);
  const stopper = new AbortController();
  const stopping = stopper.signal;
  // Every open stream listens.
  setMaxListeners(0, stopping);
  const feed = new Feed(reader);
  const count = addMetrics(context.metrics, transport);
  let nextWarningMs = 0;
  const writer = new Writer(context, database, settings, (draft) => {
    count(draft);
    if (draft.outcomes.refused > 0 && clock.now() >= nextWarningMs) {
      nextWarningMs = clock.now() + WARNING_PAUSE_MS;
      log.warn(`new questions are delivered but not tracked, as ${NO_ROOM}`);
    }
    if (!draft.hasChanges && !draft.hasSkippedAhead) return;
    feed.notify();
    database.notify('');
  });
  const idOf = async (name: string): Promise<string | undefined> => {
    if (naming && isAnonymousName(name)) {
      const { agents } = await transport.listAgents({ names: [name] }, { signal: stopping });
      return agents[0]?.ownerId || undefined;
    }
    try {
      return (await naming?.getName({ name }, { signal: stopping }))?.name?.id;
    } catch (error) {
      if (hasCode(error, 'NOT_FOUND') || hasCode(error, 'INVALID_ARGUMENT')) return undefined;
      throw error;
    }
  };
  const deps: CommitmentDeps = {
    settings,
    rules,
    clock,
    log,
    database: reader,
    writer,
    feed,
    transport,
    pauses: (sharesProcess ?? database.kind === 'sqlite') ? new Pauses(clock) : undefined,
    isSecure: naming !== undefined,
    idOf,
    stopping,
  };
  let stopUpkeep: Cancel | undefined;
  let working: Promise<unknown> | undefined;

  async function start(): Promise<void> {
    await migrateWhenReachable(database, COMMITMENT_MIGRATIONS, log, stopping);
    let wasAway = deps.pauses !== undefined;
    const partitionCount = await whenAnswered(deps, async () => {
      await transport
        .registerAgent({ name: COMMITMENT_MAILBOX }, { signal: stopping })
        .catch((error: unknown) => {
          wasAway = true;
          throw error;
        });
      const { length } = await writer.run(({ head }) => {
        if (head.partitions.length === 0)
          head.partitions = Array.from({ length: PARTITIONS[database.kind] }, newProgress);
        return head.partitions;
      });
      await reviseStored(deps);
      await noteMode(deps);
      await Promise.all(Array.from({ length }, (_, one) => openInbox(deps, one, stopping)));
      await writer.run(prolongLeases);
      await (wasAway ? noteOutage : prolongDeadlines)(deps);
      return length;
    });
    stopping.throwIfAborted();
    database.listen(feed.notify);
    working = Promise.all([readShare(deps, partitionCount), sendNotices(deps)]);
    stopUpkeep = startUpkeep(deps, partitionCount);
  }

  const started = start();
  const isServing = (): boolean => stopUpkeep !== undefined && !stopping.aborted;
  return {
    started,
    handlers: onlyWhile(
      'commitment',
      isServing,
      claiming(deps, {
        ...createHandlers(deps),
        ...readHandlers(deps),
        ...changeHandlers(deps),
        ...executionHandlers(deps),
      }),
    ),
    isReady: () => isServing() && !writer.isFailing,
    async stop() {
      stopper.abort();
      await started.catch(() => {});
      stopUpkeep?.();
      await working;
      await writer.close();
      await database.close();
    },
  };
}

/** The transport and PostgreSQL may come up after us. */
async function whenAnswered<T>(
  { log, stopping }: CommitmentDeps,
  work: () => Promise<T>,
): Promise<T> {
  for (let lastCause = ''; ;) {
    try {
      return await work();
    } catch (error) {
      if (!isTransient(error) || stopping.aborted) throw error;
      const cause = messageOf(error);
      if (cause !== lastCause) log.warn({ cause }, 'waiting for the transport and the database');
      lastCause = cause;
      await pause(RETRY_MS, stopping);
    }
  }
}

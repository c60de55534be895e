// The commitment service records who owes what to whom, and by when. `reading` takes copies of the
// traffic from the transport and `handlers` take calls. Both apply the pure rules in `model`, in the
// shared transactions of `commit`, which write through `sql`.
import {
  COMMITMENT_MAILBOX,
  isAnonymousName,
  isTransient,
  messageOf,
  retrying,
  Wakeup,
  undefinedOn,
} from '@entente/contracts';
import type { CommitmentHandlers, Naming, Transport } from '@entente/contracts';
import {
  ChangeFeed,
  earliest,
  Lifecycle,
  namesOfLogin,
  realClock,
  withStoreErrors,
} from '@entente/runtime';
import type { Service, ServiceContext } from '@entente/runtime';
import { claiming, noteMode } from './claims.js';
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
import { readChanges, type ChangeRow } from './sql/changes.js';
import { readHead } from './sql/head.js';
import { COMMITMENT_MIGRATIONS, COMMITMENT_SCHEMA } from './sql/migrations.js';
import { reviseStored } from './upgrade.js';
import { startUpkeep } from './upkeep.js';

/** A store keeps the number that it was first given. SQLite has no replicas to share with. */
const PARTITIONS = { sqlite: 1, postgres: 4 };
const START_RETRY_MS = 250;
const WARNING_PAUSE_MS = 60_000;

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
): Promise<Service & { handlers: CommitmentHandlers }> {
  const { clock, log } = context;
  const rules = await loadRules(settings.commitmentRules || undefined);
  const lifecycle = await Lifecycle.open(context, 'commitment', COMMITMENT_SCHEMA);
  const { database, background, stopping, stoppingError } = lifecycle;
  const reader = withStoreErrors(database);
  const feed = new ChangeFeed<ChangeRow>(lifecycle, {
    last: async () => (await readHead(reader)).cursor,
    after: (cursor) => readChanges(reader, cursor),
    cursorOf: ({ lastCursor }) => lastCursor,
    flag: '--commitment-history-size',
    advice: 'list again',
  });
  const count = addMetrics(context.metrics, transport);
  const noticesQueued = new Wakeup();
  let nextWarningMs = 0;
  const writer = new Writer(context, lifecycle, settings, (draft) => {
    count(draft);
    if (draft.outcomes.notices.length > 0) noticesQueued.notify();
    if (draft.outcomes.refused > 0 && clock.now() >= nextWarningMs) {
      nextWarningMs = clock.now() + WARNING_PAUSE_MS;
      log.warn(`new questions are delivered but not tracked, as ${NO_ROOM}`);
    }
    if (draft.hasChanges || draft.hasSkippedAhead) feed.committed(draft.head.cursor);
  });
  const idOf = async (name: string): Promise<string | undefined> => {
    if (naming && isAnonymousName(name)) {
      const { agents } = await transport.listAgents({ names: [name] }, { signal: stopping });
      return agents[0]?.ownerId || undefined;
    }
    const found = naming?.getName({ name }, { signal: stopping });
    return (await found?.catch(undefinedOn('NOT_FOUND', 'INVALID_ARGUMENT')))?.name?.id;
  };
  const deps: CommitmentDeps = {
    settings,
    rules,
    clock,
    log,
    database: reader,
    writer,
    feed,
    noticesQueued,
    transport,
    pauses:
      (sharesProcess ?? database.kind === 'sqlite') ? new Pauses(realClock(clock)) : undefined,
    isSecure: naming !== undefined,
    idOf,
    ownNames: (context) => namesOfLogin(naming, context),
    stopping,
    stoppingError,
  };

  async function begin(): Promise<void> {
    let wasAway = deps.pauses !== undefined && !clock.sleptMs;
    const prepare = async (): Promise<number> => {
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
    };
    // The transport and PostgreSQL may come up after us.
    let lastCause = '';
    const partitionCount = await retrying(
      stopping,
      () =>
        prepare().catch((error: unknown) => {
          const cause = messageOf(error);
          if (isTransient(error) && cause !== lastCause && !stopping.aborted)
            log.warn({ cause }, 'waiting for the transport and the database');
          lastCause = cause;
          throw error;
        }),
      { maxDelayMs: START_RETRY_MS },
    );
    stopping.throwIfAborted();
    feed.listenToReplicas();
    background.add(readShare(deps, partitionCount), sendNotices(deps));
    startUpkeep(background, deps, partitionCount);
  }

  return {
    handlers: lifecycle.guard(
      claiming(deps, {
        ...createHandlers(deps),
        ...readHandlers(deps),
        ...changeHandlers(deps),
        ...executionHandlers(deps),
      }),
    ),
    ...lifecycle.start({
      migrations: COMMITMENT_MIGRATIONS,
      begin,
      isHealthy: () => !writer.isFailing,
      nextDueMs: () =>
        earliest(
          database,
          'SELECT min(wake_ms) FROM commitment.commitments WHERE wake_ms IS NOT NULL',
          'SELECT min(queued_ms) FROM commitment.outbox',
        ),
      close: () => writer.close(),
    }),
  };
}

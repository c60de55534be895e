// The tasks service keeps the record of each task and the steps of each job. `handlers` take calls,
// `runs` leases jobs to workers, and `mail` sends requests, takes answers and fires timers. All of
// them apply the rules in `model`, in the shared transactions of `commit`, which write through `sql`.
import { retrying, type Naming, type TasksHandlers, type Transport } from '@entente/contracts';
import { ChangeFeed, earliest, Lifecycle, realClock, withStoreErrors } from '@entente/runtime';
import {
  REPORT_STORAGE_MS,
  StorageShare,
  type Service,
  type ServiceContext,
} from '@entente/runtime';
import { Writer } from './commit/writer.js';
import type { TasksDeps } from './deps.js';
import { askingHandlers } from './handlers/asking.js';
import { bidHandlers } from './handlers/bids.js';
import { followingHandlers } from './handlers/following.js';
import { readingHandlers } from './handlers/reading.js';
import { servingHandlers } from './handlers/serving.js';
import { openInbox, serveAsClerk } from './mail/clerk.js';
import type { Bulletin } from './model/record.js';
import { News } from './news.js';
import { Leases, ROUND_MS } from './runs/leases.js';
import { receiveRuns } from './runs/receive-runs.js';
import type { TasksSettings } from './settings.js';
import { BULLETINS, readHead } from './sql/head.js';
import { TASKS_MIGRATIONS, TASKS_SCHEMA } from './sql/migrations.js';
import { addTelemetry } from './telemetry.js';
import { startUpkeep } from './upkeep.js';

const START_RETRY_MS = 250;

export interface TasksService extends Service {
  readonly handlers: TasksHandlers;
}

export async function startTasks(
  context: ServiceContext,
  settings: TasksSettings,
  transport: Transport,
  naming?: Naming,
): Promise<TasksService> {
  const { clock, log, tracer } = context;
  const lifecycle = await Lifecycle.open(context, 'tasks', TASKS_SCHEMA);
  const { background, stopping, stoppingError } = lifecycle;
  const database = withStoreErrors(lifecycle.database);
  const feed = new ChangeFeed<Bulletin>(lifecycle, {
    last: async () => (await readHead(database)).position,
    after: (cursor) => BULLETINS.after(database, cursor),
    cursorOf: ({ position }) => position,
    flag: 'only the latest changes are kept',
    advice: 'list again',
  });
  const count = addTelemetry(context, database);
  const share = context.space && new StorageShare(context.space, transport);
  const writer = new Writer(context, lifecycle, settings, share, (draft) => {
    count(draft);
    if (draft.bulletin) feed.committed(draft.bulletin.position, [draft.bulletin]);
  });
  const news = new News();
  const deps: TasksDeps = {
    ...{ settings, clock, log, database, writer, feed, news, transport, naming },
    ...{ tracer, stopping, stoppingError },
  };
  const leases = new Leases(deps);

  async function begin(): Promise<void> {
    // The transport and PostgreSQL may come up after us.
    const prepare = async (): Promise<number> => {
      await openInbox(deps);
      return writer.run(({ head }) => head.timeMs);
    };
    const lastWriteMs = await retrying(stopping, prepare, { maxDelayMs: START_RETRY_MS });
    feed.listenToReplicas();
    background.add(news.follow(feed, stopping), serveAsClerk(deps, lastWriteMs));
    background.repeat(ROUND_MS, leases.round, realClock(clock));
    startUpkeep(background, deps);
    const openBytes = async (): Promise<number> => (await readHead(database)).openBytes;
    if (share) background.repeat(REPORT_STORAGE_MS, () => share.report(openBytes));
  }

  return {
    handlers: lifecycle.guard<TasksHandlers>({
      ...askingHandlers(deps),
      ...readingHandlers(deps),
      ...followingHandlers(deps),
      ...servingHandlers(deps),
      ...bidHandlers(deps),
      receiveRuns: (requests, call) => receiveRuns(deps, leases, requests, call),
    }),
    ...lifecycle.start({
      migrations: TASKS_MIGRATIONS,
      begin,
      isHealthy: () => !writer.isFailing,
      nextDueMs: () =>
        earliest(
          database,
          'SELECT min(timer_ms) FROM tasks.records WHERE timer_ms IS NOT NULL',
          'SELECT min(0) FROM tasks.records WHERE worker IS NOT NULL',
          'SELECT min(0) FROM tasks.outbox',
        ),
      close: () => writer.close(),
    }),
  };
}

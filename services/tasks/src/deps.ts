import type { Naming, StatusError, Transport } from '@entente/contracts';
import type { ChangeFeed, Clock, Logger, Store, Tracer } from '@entente/runtime';
import type { Writer } from './commit/writer.js';
import type { Bulletin } from './model/record.js';
import type { News } from './news.js';
import type { TasksSettings } from './settings.js';

export interface TasksDeps {
  settings: TasksSettings;
  clock: Clock;
  log: Logger;
  tracer: Tracer;
  /** For reading what is committed. */
  database: Store;
  writer: Writer;
  feed: ChangeFeed<Bulletin>;
  news: News;
  transport: Transport;
  /** In secure mode. */
  naming: Naming | undefined;
  stopping: AbortSignal;
  stoppingError: () => StatusError;
}

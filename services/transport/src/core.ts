import type { Clock, Logger } from '@entente/runtime';
import type { Database } from '@entente/store';
import type { Capacity } from './capacity.js';
import type { Committer } from './commit/committer.js';
import type { InboxWatch } from './delivery/inbox-watch.js';
import type { Observer } from './observer.js';
import type { TransportSettings } from './settings.js';

/** The parts of one running replica that its handlers and its upkeep share. */
export interface Core {
  /** Unique to this run of this process. */
  replica: string;
  settings: TransportSettings;
  clock: Clock;
  log: Logger;
  database: Database;
  committer: Committer;
  capacity: Capacity;
  watch: InboxWatch;
  observer: Observer;
  /** Aborts when the replica begins to stop. */
  stopping: AbortSignal;
}

import type { Clock, Logger } from '@entente/runtime';
import type { Database } from '@entente/store';
import type { Committer } from './log/committer.js';
import type { InboxWatch } from './log/inbox-watch.js';
import type { Routes } from './routing/routes.js';
import type { Capacity } from './sending/capacity.js';
import type { TransportSettings } from './settings.js';
import type { Telemetry } from './telemetry.js';

/** The parts of one running replica that its handlers and its upkeep share. */
export interface Core {
  /** Unique to this run of this process. */
  replica: string;
  settings: TransportSettings;
  clock: Clock;
  log: Logger;
  database: Database;
  committer: Committer<Routes>;
  capacity: Capacity;
  watch: InboxWatch;
  telemetry: Telemetry;
  /** Aborts when the replica begins to stop. */
  stopping: AbortSignal;
}

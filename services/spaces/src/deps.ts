import type { Clock, Host, Logger } from '@entente/runtime';
import type { SpacesSettings } from './settings.js';
import type { SpaceList } from './space-list.js';
import type { WakeNotes } from './wake-notes.js';

export interface SpacesDeps {
  list: SpaceList;
  /** By the name of their database. */
  notes: ReadonlyMap<string, WakeNotes>;
  host: Host;
  settings: SpacesSettings;
  clock: Clock;
  log: Logger;
  /** Brings the naming service up to date with the list, in secure mode. */
  tellNaming: () => Promise<void>;
  stopping: AbortSignal;
}

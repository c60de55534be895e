import type { Clock, Host, Logger } from '@entente/runtime';
import type { SpacesSettings } from './settings.js';
import type { SpaceList } from './space-list.js';

export interface SpacesDeps {
  list: SpaceList;
  host: Host;
  settings: SpacesSettings;
  clock: Clock;
  log: Logger;
  /** Brings the naming service up to date with the list, in secure mode. */
  tellNaming: () => Promise<void>;
  stopping: AbortSignal;
}

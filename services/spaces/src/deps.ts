import type { Clock, Host, Logger } from '@entente/runtime';
import type { SpacesSettings } from './settings.js';
import type { SpaceList } from './space-list.js';

export interface SpacesDeps {
  list: SpaceList;
  host: Host;
  settings: SpacesSettings;
  clock: Clock;
  log: Logger;
  stopping: AbortSignal;
}

// The `entente` command. commands/ has a file for each of its commands, and this is the one list of
// services, from which `up`, `serve`, `backup` and `restore` learn all that they know of them.
import type { Catalogue } from '@entente/runtime/hosting';
import commitment from '@entente/services/commitment';
import console from '@entente/services/console';
import directory from '@entente/services/directory';
import door from '@entente/services/door';
import gateway from '@entente/services/gateway';
import naming from '@entente/services/naming';
import secureProxy from '@entente/services/secure-proxy';
import spaces from '@entente/services/spaces';
import tasks from '@entente/services/tasks';
import trafficLog from '@entente/services/traffic-log';
import transport from '@entente/services/transport';

/** The platform's services, in the order that help lists them. Each comes after those that it calls. */
export const SERVICES: Catalogue = [
  naming,
  transport,
  spaces,
  trafficLog,
  directory,
  commitment,
  tasks,
  secureProxy,
  door,
  gateway,
  console,
];

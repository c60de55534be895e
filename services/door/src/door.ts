import type { Batcher, TaskFollower } from '@entente/client';
import type { Clients, StartResult, TaskStart } from '@entente/contracts';
import type { Clock, Host, Logger } from '@entente/runtime';
import type { Database } from '@entente/store';
import type { AllowedNetworks } from './allowed-networks.js';
import type { Exposures } from './exposures.js';
import type { DoorSettings } from './settings.js';
import type { Webhooks } from './webhooks/webhooks.js';

export type DoorPeer = 'transport' | 'tasks' | 'directory' | 'naming';

/** One replica's door into one space. */
export interface Door extends Pick<Clients, DoorPeer> {
  space: string;
  settings: DoorSettings;
  isSecure: boolean;
  clock: Clock;
  log: Logger;
  database: Database;
  exposures: Exposures;
  /** Where it may dial. */
  allowed: AllowedNetworks;
  /** Where callers reach the door, with no slash at the end. */
  publicUrl(): string;
  /** What the certificate at that address may be signed by, besides the usual authorities. */
  ownCa(): Buffer | undefined;
  stopping: AbortSignal;
  /** What checks bearer tokens, in secure mode. */
  gate: Host['gate'];
  /** All callers share one call to the tasks service for their starts, and one stream for their waits. */
  starts: Batcher<TaskStart, StartResult>;
  follower: TaskFollower;
  webhooks: Webhooks;
}

/** The address under which a space's agents are. It ends in a slash. */
export function spaceUrl(door: Door): string {
  return `${door.publicUrl()}/a2a/${door.space}/`;
}

export function agentUrl(door: Door, name: string): string {
  return `${spaceUrl(door)}${encodeURIComponent(name)}/`;
}

import type { Clients } from '@entente/contracts';
import type { Clock, Logger } from '@entente/runtime';
import type { Database } from '@entente/store';
import type { AllowedNetworks } from './allowed-networks.js';
import type { Exposures } from './exposures.js';
import type { DoorSettings } from './settings.js';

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
  stopping: AbortSignal;
}

/** The address under which a space's agents are. It ends in a slash. */
export function spaceUrl(door: Door): string {
  return `${door.publicUrl()}/a2a/${door.space}/`;
}

export function agentUrl(door: Door, name: string): string {
  return `${spaceUrl(door)}${encodeURIComponent(name)}/`;
}

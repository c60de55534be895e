import type { DialectContext } from '../dialect.js';
import type { NameWatch } from './name-watch.js';
import type { Session } from './session.js';
import type { TRIPS_SETTINGS } from './settings.js';

export const TRIPS = 'trips';

/** What all the TRIPS connections of one gateway share. */
export interface TripsContext extends DialectContext<typeof TRIPS_SETTINGS> {
  /** A session stays here after its connection ends, until its readers are closed. */
  sessions: Set<Session>;
  /** The latest unsettled claim to each name, by the name's key. */
  claims: Map<string, Promise<unknown>>;
  nameWatch: NameWatch;
  /** Aborts when a stopping gateway can wait no longer for a transport that is away. */
  abandoned: AbortSignal;
}

import { startCasa } from './casa/start-casa.js';
import type { StartDialect } from './dialect.js';
import { startTrips } from './trips/trips.js';

export const DIALECTS: StartDialect[] = [startTrips, startCasa];

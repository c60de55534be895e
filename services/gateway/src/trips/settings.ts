import { duration, listOf, oneOf, text, type SettingTable } from '@entente/runtime';
import { listeningPort } from '../net/ports.js';

/** The dialect's name, in agents' records, origins and metrics. */
export const TRIPS = 'trips';

export const TRIPS_SETTINGS = {
  kqmlPort: {
    type: listeningPort,
    default: '6200',
    help: 'port for TRIPS modules; a negative one also tries the next hundred',
  },
  kqmlHold: {
    type: duration,
    default: '5m',
    help: "how long an absent module's name, subscriptions and mail are held; 0 behaves as TRIPS",
  },
  kqmlCharset: {
    type: oneOf('utf8', 'latin1'),
    default: 'utf8',
    help: 'encoding on the TRIPS port',
  },
  kqmlPackages: {
    type: listOf(text('package')),
    default: 'ONT,W',
    help: "Lisp packages that TRIPS modules have, and so may appear in other agents' content",
  },
} satisfies SettingTable;

import type { Link } from '../net/link.js';
import { AskedNames } from './asked-names.js';
import { TRIPS, type TripsContext } from './context.js';
import { Packages } from '../spelling/packages.js';
import { OpenQuestions } from './open-questions.js';
import { sparseWarnings, type Warn } from '../shared/warnings.js';

/** The far end of one connection: what the reading and the writing side both know of it. */
export interface Peer {
  readonly context: TripsContext;
  readonly link: Link;
  readonly warn: Warn;
  readonly traces: OpenQuestions;
  readonly askedNames: AskedNames;
  readonly packages: Packages;
  /** Aborts when the gateway can wait no longer for this connection's work. */
  readonly signal: AbortSignal;
  /** It has written a label that is not a plain word. */
  hasOwnLabels: boolean;
  wasToldToExit: boolean;
}

export function createPeer(context: TripsContext, link: Link): Peer {
  return {
    context,
    link,
    signal: context.abandoned,
    warn: sparseWarnings(context.clock, link.log),
    traces: new OpenQuestions(context, TRIPS),
    askedNames: new AskedNames(),
    packages: new Packages('--kqml-packages', context.settings.kqmlPackages),
    hasOwnLabels: false,
    wasToldToExit: false,
  };
}

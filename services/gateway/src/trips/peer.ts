import { nameKey } from '@entente/contracts';
import type { DialectContext } from '../dialect.js';
import type { Link } from '../net/link.js';
import type { TransportAccess } from '../shared/agents.js';
import { sparseWarnings, type Warn } from '../shared/refusals.js';
import { Packages } from '../spelling/packages.js';
import { approximated, isLatin1 } from '../spelling/spelling.js';
import type { NameWatch } from './name-watch.js';
import { OpenQuestions } from './open-questions.js';
import type { OpenTasks } from './open-tasks.js';
import { TRIPS, type TRIPS_SETTINGS } from './settings.js';

/** What a connection last reported, as KQML text. */
export interface Status {
  own: string;
  /** Any module may report on the system as a whole, and the latest report counts. */
  system?: { text: string; atMs: number };
}

/** What the other connections of a gateway see of one. */
export interface SessionView {
  /** Counts this gateway's connections, and names one that has no name. */
  readonly number: number;
  readonly link: Link;
  readonly module: { sender: string; status: Status; hasName(name: string): boolean };
  end(): Promise<void>;
}

/** What all the TRIPS connections of one gateway share. */
export interface TripsContext extends DialectContext<typeof TRIPS_SETTINGS> {
  /** A session stays here after its connection ends, until its readers are closed. */
  sessions: Set<SessionView>;
  /** The latest unsettled claim to each name, by the name's key. */
  claims: Map<string, Promise<unknown>>;
  nameWatch: NameWatch;
  /** Aborts when a stopping gateway can wait no longer for a transport that is away. */
  abandoned: AbortSignal;
}

/** The far end of one connection: what the reading and the writing side both know of it. */
export interface Peer extends TransportAccess {
  readonly context: TripsContext;
  readonly link: Link;
  readonly warn: Warn;
  readonly questions: OpenQuestions;
  readonly packages: Packages;
  /** One for each of its names that has been sent a task. */
  openTasks?: Set<OpenTasks>;
  /** It has written a label that is not a plain word. */
  hasOwnLabels: boolean;
  wasToldToExit: boolean;
}

export function createPeer(context: TripsContext, link: Link): Peer {
  return {
    context,
    link,
    transport: context.transport,
    stopping: context.abandoned,
    warn: sparseWarnings(context.clock, link.log),
    questions: new OpenQuestions(context, TRIPS),
    packages: new Packages('--kqml-packages', context.settings.kqmlPackages),
    hasOwnLabels: false,
    wasToldToExit: false,
  };
}

export function canWrite({ context }: Peer, text: string): boolean {
  return context.settings.kqmlCharset === 'utf8' || isLatin1(text);
}

export function writable(peer: Peer, comment: string): string {
  return canWrite(peer, comment) ? comment : approximated(comment);
}

/** A module's name as TRIPS writes it: in upper case, where the charset has the capitals. */
export function tripsName(peer: Peer, name: string): string {
  const upper = nameKey(name);
  return canWrite(peer, upper) ? upper : name;
}

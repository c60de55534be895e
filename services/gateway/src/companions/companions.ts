// Stands in for the Companions facilitator, on the other dialects' ports. An agent opens a connection
// for each message that it sends, and listens on a port of its own for those that it gets.
//
// Up:   `connection.ts` reads a message, and `registry.ts` says whose it is.
// Down: `peer.ts` reads one agent's mailbox, and `dialer.ts` takes each message to its listener.
import type { KqmlMessage } from '@entente/kqml';
import type { Dialect, DialectContext, RunningDialect } from '../dialect.js';
import type { Link } from '../net/link.js';
import { keepSweeping } from '../shared/agents.js';
import { sparseWarnings } from '../shared/refusals.js';
import { Connection } from './connection.js';
import type { CompanionsContext } from './dialer.js';
import { isRegistration, nameIn, verbOf } from './messages.js';
import { OpenCalls } from './open-calls.js';
import { Registry } from './registry.js';
import { COMPANIONS, COMPANIONS_SETTINGS } from './settings.js';

/** Of `--max-legacy-connections`, so that agents which never hang up leave room for others. */
const OPEN_CALLS_SHARE = 0.25;

export const companions: Dialect<typeof COMPANIONS_SETTINGS> = {
  settings: COMPANIONS_SETTINGS,
  start,
};

function start(shared: DialectContext<typeof COMPANIONS_SETTINGS>): Promise<RunningDialect> {
  const { clock, log, settings } = shared;
  const warn = sparseWarnings(clock, log);
  const context: CompanionsContext = {
    ...shared,
    openCalls: new OpenCalls(clock, settings.maxLegacyConnections * OPEN_CALLS_SHARE, warn),
    warn,
    readAnswers: (link, call) => new Connection(context, registry, link, call),
  };
  const registry = new Registry(context);
  shared.links.shareTextPorts({
    name: COMPANIONS,
    createProtocol: (link) => new Connection(context, registry, link),
    recognises: (first, link, isGuest) => recognises(registry, first, link, isGuest),
  });
  keepSweeping(shared, () => registry.sweep());
  return Promise.resolve({ ports: {}, stop: () => registry.stop() });
}

/** A connection is a Companions agent's if it opens with a registration, or as a registered agent. */
function recognises(
  registry: Registry,
  first: KqmlMessage,
  link: Link,
  isGuest: boolean,
): boolean | Promise<boolean> {
  if (isRegistration(first)) return true;
  const sender = nameIn(first, ':sender');
  if (!sender || verbOf(first) === 'register') return false;
  // On their usual port, an unknown sender's registration may be on its way through another replica.
  const found = registry.senderAt(sender, link.remoteAddress, isGuest);
  return found instanceof Promise ? found.then(Boolean, () => false) : found !== undefined;
}

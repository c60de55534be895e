// Stands in for the TRIPS Facilitator. A module keeps one connection, on which it registers names,
// subscribes to patterns and sends KQML. Each name is an agent in the transport.
//
// Up:   `session.ts` reads a message, and `outbox.ts` sends it or `facilitator/` acts on it.
// Down: `mailbox.ts` has one name's mail written to the connection.
import { setMaxListeners } from 'node:events';
import { finishesWithin } from '@entente/contracts';
import type { Dialect, DialectContext, RunningDialect } from '../dialect.js';
import type { CreateProtocol } from '../net/link.js';
import { NameWatch } from './name-watch.js';
import type { TripsContext } from './peer.js';
import { Session } from './session.js';
import { TRIPS, TRIPS_SETTINGS } from './settings.js';

const STOP_TIMEOUT_MS = 2500;

export const trips: Dialect<typeof TRIPS_SETTINGS> = {
  settings: TRIPS_SETTINGS,
  portUses: { kqmlPort: 'TRIPS' },
  start,
};

async function start(
  dialectContext: DialectContext<typeof TRIPS_SETTINGS>,
): Promise<RunningDialect> {
  const { links, settings } = dialectContext;
  const abandon = new AbortController();
  setMaxListeners(0, abandon.signal);
  const context: TripsContext = {
    ...dialectContext,
    sessions: new Set(),
    claims: new Map(),
    nameWatch: new NameWatch(dialectContext),
    abandoned: abandon.signal,
  };
  let connections = 0;
  const createProtocol: CreateProtocol = (link) => {
    // While the transport is away, sessions outlive their connections and so escape that limit.
    if (context.sessions.size >= 2 * settings.maxLegacyConnections)
      link.close('too many ended connections still wait for the transport');
    return new Session(context, link, ++connections);
  };
  links.shareTextPorts({ name: TRIPS, createProtocol });
  const kqmlPort = await links.listen(TRIPS, settings.kqmlPort, '--kqml-port', createProtocol, {
    isTextPort: true,
  });
  return {
    ports: { kqmlPort },
    async stop() {
      const ends = [...context.sessions].map((session) => session.end());
      await finishesWithin(STOP_TIMEOUT_MS, Promise.all(ends));
      abandon.abort();
    },
  };
}

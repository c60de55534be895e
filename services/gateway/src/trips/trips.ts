import { finishesWithin } from '@entente/contracts';
import type { StartDialect } from '../dialect.js';
import { TRIPS, type TripsContext } from './context.js';
import { NameWatch } from './name-watch.js';
import { Session } from './session.js';

const STOP_TIMEOUT_MS = 2500;

/** Stands in for the TRIPS Facilitator. */
export const startTrips: StartDialect = async (dialectContext) => {
  const { links, settings } = dialectContext;
  const context: TripsContext = {
    ...dialectContext,
    packages: new Set(settings.kqmlPackages.map((name) => name.toUpperCase())),
    sessions: new Set(),
    claims: new Map(),
    nameWatch: new NameWatch(dialectContext),
  };
  let connections = 0;
  const kqmlPort = await links.listen(TRIPS, settings.kqmlPort, '--kqml-port', (link) => {
    // While the transport is away, sessions outlive their connections and so escape that limit.
    if (context.sessions.size >= 2 * settings.maxLegacyConnections)
      link.close('too many ended connections still wait for the transport');
    return new Session(context, link, ++connections);
  });
  return {
    ports: { kqmlPort },
    async stop() {
      const ends = [...context.sessions].map((session) => session.end());
      await finishesWithin(STOP_TIMEOUT_MS, Promise.all(ends));
      for (const session of context.sessions) session.abandon();
    },
  };
};

// Checks that fail a replica's readiness while something that it needs does not answer.
import type { Connection } from '@entente/client';
import { messageOf } from '@entente/contracts';
import { openDatabase } from '@entente/store';
import type { Service, ServiceContext } from '../service.js';
import { every } from '../time/clock.js';

const INTERVAL_MS = 1000;
/** One lost call, as when a replica goes, should not take this one out of service. */
const MAX_INTERVALS_UNANSWERED = 3;

/** @param connection The service's own. */
export function probeTransport(context: ServiceContext, connection: Connection): Service {
  return probe(context, 'the transport (--transport)', () => connection.ping());
}

export async function probeDatabase(context: ServiceContext, schema: string): Promise<Service> {
  const database = await openDatabase(context.store, schema);
  const service = probe(context, 'the database (--database-url)', () => database.query('SELECT 1'));
  return { ...service, stop: () => service.stop().then(() => database.close()) };
}

function probe({ clock, log }: ServiceContext, what: string, ask: () => Promise<unknown>): Service {
  let misses = 0;
  let cause = '';
  let isAsking = false;
  const stop = every(clock, INTERVAL_MS, () => {
    if (misses++ === MAX_INTERVALS_UNANSWERED)
      log.warn({ cause }, `not ready: cut off from ${what}`);
    if (isAsking) return;
    isAsking = true;
    void ask()
      .then(
        () => ([misses, cause] = [0, '']),
        (error: unknown) => (cause = messageOf(error)),
      )
      .finally(() => (isAsking = false));
  });
  return {
    started: Promise.resolve(),
    isReady: () => misses <= MAX_INTERVALS_UNANSWERED,
    stop: () => Promise.resolve(stop()),
  };
}

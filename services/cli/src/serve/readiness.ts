import type { Connection } from '@entente/client';
import { messageOf } from '@entente/contracts';
import { every, type Service } from '@entente/runtime';
import { openDatabase } from '@entente/store';
import type { Host } from '../run-process.js';

const INTERVAL_MS = 1000;
/** One lost call, as when a replica goes, should not take this one out of service. */
const MAX_INTERVALS_UNANSWERED = 3;

/** Fails readiness while the transport does not answer on the service's own connection. */
export function requireTransport(host: Host, connection: Connection): void {
  host.add(probe(host, 'the transport (--transport)', () => connection.ping()));
}

/** Fails readiness while the database does not answer, for a service that may have no call on it. */
export async function requireDatabase(host: Host, schema: string): Promise<void> {
  const database = await openDatabase(host.context.store, schema);
  const service = probe(host, 'the database (--database-url)', () => database.query('SELECT 1'));
  host.add({ ...service, stop: () => service.stop().then(() => database.close()) });
}

function probe({ context }: Host, what: string, ask: () => Promise<unknown>): Service {
  const { clock, log } = context;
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

// The directory service has three parts on one database. `descriptions` says which agents there are,
// what they can do and whether they are running. `state` keeps what agents save. `facilitator` is
// the agent that finds providers for others, from the descriptions' advertisements.
import { Producer } from '@entente/client';
import { finishesWithin } from '@entente/contracts';
import {
  earliest,
  Lifecycle,
  realClock,
  type Service,
  type ServiceContext,
} from '@entente/runtime';
import type { DirectoryContext, DirectoryPeers, Part, Served } from './context.js';
import { descriptions } from './descriptions/descriptions.js';
import { facilitator } from './facilitator/facilitator.js';
import { History } from './history.js';
import { DIRECTORY_MIGRATIONS, DIRECTORY_SCHEMA } from './migrations.js';
import type { DirectorySettings } from './settings.js';
import { savedState } from './state/saved-state.js';

const DRAIN_TIMEOUT_MS = 3000;

export async function startDirectory(
  serviceContext: ServiceContext,
  settings: DirectorySettings,
  peers: DirectoryPeers,
): Promise<Service & { services: Served[] }> {
  const lifecycle = await Lifecycle.open(serviceContext, 'directory', DIRECTORY_SCHEMA, {
    poolSize: 3,
  });
  const { database, background, stopping, stoppingError } = lifecycle;
  const producer = new Producer(peers.transport);
  const context: DirectoryContext = {
    ...serviceContext,
    ...peers,
    // Only the facilitator has deadlines. The rest is leases.
    clock: realClock(serviceContext.clock),
    settings,
    database,
    history: new History(database, serviceContext.clock, serviceContext.log),
    producer,
    background,
    stopping,
    stoppingError,
  };
  const described = descriptions(context);
  const parts: Part[] = [
    described,
    savedState(context),
    facilitator({ ...described.deps, clock: serviceContext.clock }, described.advertisements),
  ];
  return {
    services: parts
      .flatMap(({ services }) => services ?? [])
      .map((served) => ({ ...served, handlers: lifecycle.guard(served.handlers) })),
    ...lifecycle.start({
      migrations: DIRECTORY_MIGRATIONS,
      async begin() {
        for (const part of parts) await part.start?.();
      },
      nextDueMs: () =>
        earliest(
          database,
          'SELECT min(until_ms) FROM directory.runs',
          'SELECT min(due_at_ms) FROM directory.brokerings',
        ),
      drain: () => finishesWithin(DRAIN_TIMEOUT_MS, producer.flush()),
      async close() {
        for (const part of parts.toReversed()) await part.stop?.();
        await producer.close(DRAIN_TIMEOUT_MS);
      },
    }),
  };
}

import { setMaxListeners } from 'node:events';
import { Producer } from '@entente/client';
import { finishesWithin } from '@entente/contracts';
import { migrateWhenReachable, onlyWhile } from '@entente/runtime';
import type { Service, ServiceContext } from '@entente/runtime';
import { openDatabase } from '@entente/store';
import type { DirectoryContext, DirectoryPeers, Part, Served } from './context.js';
import { descriptions } from './descriptions/descriptions.js';
import { facilitator } from './facilitator/facilitator.js';
import { History } from './history.js';
import { DIRECTORY_MIGRATIONS, DIRECTORY_SCHEMA } from './migrations.js';
import type { DirectorySettings } from './settings.js';
import { savedState } from './state/saved-state.js';

const DRAIN_TIMEOUT_MS = 3000;

export interface DirectoryService extends Service {
  readonly services: Served[];
}

export async function startDirectory(
  serviceContext: ServiceContext,
  settings: DirectorySettings,
  peers: DirectoryPeers,
): Promise<DirectoryService> {
  const database = await openDatabase(serviceContext.store, DIRECTORY_SCHEMA);
  const stopping = new AbortController();
  // Every open stream listens.
  setMaxListeners(0, stopping.signal);
  const producer = new Producer(peers.transport);
  const context: DirectoryContext = {
    ...serviceContext,
    ...peers,
    settings,
    database,
    history: new History(database, serviceContext.clock, serviceContext.log),
    producer,
    stopping: stopping.signal,
  };
  const described = descriptions(context);
  const parts: Part[] = [
    described,
    savedState(context),
    facilitator(described.deps, described.advertisements),
  ];
  let isServing = false;

  async function start(): Promise<void> {
    await migrateWhenReachable(database, DIRECTORY_MIGRATIONS, context.log, stopping.signal);
    for (const part of parts) await part.start?.();
    isServing = !stopping.signal.aborted;
  }

  const started = start();
  return {
    started,
    services: parts
      .flatMap(({ services }) => services ?? [])
      .map((served) => ({
        ...served,
        handlers: onlyWhile('directory', () => isServing, served.handlers),
      })),
    isReady: () => isServing,
    async stop() {
      isServing = false;
      await finishesWithin(DRAIN_TIMEOUT_MS, producer.flush());
      stopping.abort();
      await started.catch(() => {});
      for (const part of parts.toReversed()) await part.stop?.();
      await producer.close(DRAIN_TIMEOUT_MS);
      await database.close();
    },
  };
}

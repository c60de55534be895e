// What a space's services are given in place of the process's own store, log, metrics and clock.
import { TRANSPORT_SERVICE, type HostedSpace } from '@entente/contracts';
import {
  checkDataFiles,
  dropSpace,
  locationOfSpace,
  makeSpaceFolder,
  recordDataFiles,
  type StoreLocation,
} from '@entente/store';
import { Registry } from 'prom-client';
import type { Clock } from '../../time/clock.js';
import { realClock } from '../../time/test-clock.js';
import { schemasOf, servicesInEachSpace } from '../catalogue.js';
import type { ServiceGroup } from '../service-group.js';
import { spaceContext } from './space-context.js';
import type { SpaceServices } from './space-runner.js';

/** The other services hear that a space sleeps when the transport does, and need it while they stop. */
const TRANSPORT_LINGER_MS = 1000;

export interface SpacePlan {
  stores: ReadonlyMap<string, StoreLocation>;
  isReplica: boolean;
  /** Returns once the services have their handlers. */
  start(group: ServiceGroup): Promise<void>;
}

/** The platform's own store has the empty name, and the others theirs in --space-databases. */
export function storesOf(
  own: StoreLocation,
  spaceDatabases: ReadonlyMap<string, string>,
  isSecure: boolean,
): Map<string, StoreLocation> {
  const shared = 'url' in own && own.shared && { shared: own.shared };
  const others = [...spaceDatabases].map(
    ([name, url]) => [name, { url, isSecure, ...shared }] as const,
  );
  return new Map<string, StoreLocation>([['', own], ...others]);
}

/** @param home The process's services in the space `default`, once they have started. */
export async function spaceServices(home: ServiceGroup, plan: SpacePlan): Promise<SpaceServices> {
  const definitions = servicesInEachSpace(home.definitions);
  const schemas = (await schemasOf(definitions)).map(({ name }) => name);
  const hasTransport = definitions.some(({ contracts }) => contracts.includes(TRANSPORT_SERVICE));

  function storeOf({ space }: HostedSpace): StoreLocation {
    const store = plan.stores.get(space!.database);
    if (store) return store;
    throw new Error(`its database, ${space!.database}, is not in this replica's --space-databases`);
  }

  return {
    names: definitions.map(({ name }) => name),
    lingerMs: plan.isReplica && hasTransport ? TRANSPORT_LINGER_MS : 0,
    createGroup(entry, sleptMs) {
      const { clock, log } = home.context;
      const metrics = new Registry();
      const space = spaceContext(entry, metrics);
      return home.inSpace({
        ...home.context,
        space,
        metrics,
        store: locationOfSpace(storeOf(entry()), entry().space!.id),
        log: log.child({ space: space.name }),
        clock: afterSleep(clock, sleptMs),
      });
    },
    async start(group) {
      const { store } = group.context;
      if ('folder' in store) {
        await makeSpaceFolder(store.folder);
        await checkDataFiles(store.folder, schemas);
      }
      await plan.start(group);
      await group.started();
      if ('folder' in store) await recordDataFiles(store.folder, schemas);
    },
    drop: async (entry) => dropSpace(storeOf(entry), entry.space!.id, schemas),
  };
}

function afterSleep(clock: Clock, sleptMs: number | undefined): Clock {
  // A test's clock must stay the one that it moves.
  if (realClock(clock) !== clock) return clock;
  return {
    now: () => clock.now(),
    elapsed: () => clock.elapsed(),
    after: (delayMs, callback) => clock.after(delayMs, callback),
    sleptMs,
  };
}

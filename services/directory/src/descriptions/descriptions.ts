import { randomUUID } from 'node:crypto';
import { DIRECTORY_SERVICE, retrying, type DirectoryHandlers } from '@entente/contracts';
import type { Rules } from '@entente/runtime';
import type { DirectoryContext, Part } from '../context.js';
import { advertisementStore, type Advertisements } from './advertisements.js';
import { createDeps, type DescriptionsDeps } from './deps.js';
import { followNames } from './follow-names.js';
import { controlAgent } from './handlers/control.js';
import { entryHandlers } from './handlers/entries.js';
import { lookupHandlers } from './handlers/lookups.js';
import { presenceHandlers } from './handlers/presence.js';
import { watchDescriptions } from './handlers/watch.js';
import { Reconciler } from './reconciler.js';
import { startUpkeep } from './upkeep.js';

const RULES: Rules<DirectoryHandlers> = {
  registerDescription: 'any credential',
  modifyDescription: 'any credential',
  deregisterDescription: 'any credential',
  getDescription: 'any credential',
  searchDescriptions: 'any credential',
  watchDescriptions: 'any credential',
  openPresence: 'any credential',
  renewPresence: 'any credential',
  closePresence: 'any credential',
  controlAgent: 'any credential',
};

/** Descriptions, presence and lifecycle. */
export function descriptions(
  context: DirectoryContext,
): Part & { deps: DescriptionsDeps; advertisements: Advertisements } {
  const deps = createDeps(context);
  const reconciler = new Reconciler(deps);
  const handlers: DirectoryHandlers = {
    ...entryHandlers(deps, reconciler),
    ...lookupHandlers(deps),
    ...presenceHandlers(deps, reconciler),
    watchDescriptions: (request, call) => watchDescriptions(deps, request, call),
    controlAgent: (request, call) => controlAgent(deps, reconciler, request, call),
  };
  return {
    services: [{ name: DIRECTORY_SERVICE, handlers, rules: RULES }],
    deps,
    advertisements: advertisementStore(deps),
    async start() {
      const { background, entryEvents, feed, naming, stopping, writer } = deps;
      await retrying(stopping, () => writer.run([], ({ head }) => (head.id ||= randomUUID())));
      feed.listenToReplicas();
      startUpkeep(deps);
      background.add(
        entryEvents.run(feed, stopping),
        reconciler.run(),
        naming && followNames(deps, naming),
      );
    },
    stop: () => deps.writer.close(),
  };
}

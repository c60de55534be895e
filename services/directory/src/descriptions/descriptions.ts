import { randomUUID } from 'node:crypto';
import { DIRECTORY_SERVICE, retrying, type DirectoryHandlers } from '@entente/contracts';
import type { Cancel, Rules } from '@entente/runtime';
import type { DirectoryContext, Part } from '../context.js';
import { advertisementStore } from './advertisement-store.js';
import type { Advertisements } from './advertisements.js';
import { createCore, type Core } from './core.js';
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
): Part & { core: Core; advertisements: Advertisements } {
  const core = createCore(context);
  const reconciler = new Reconciler(core);
  const handlers: DirectoryHandlers = {
    ...entryHandlers(core, reconciler),
    ...lookupHandlers(core),
    ...presenceHandlers(core, reconciler),
    watchDescriptions: (request, call) => watchDescriptions(core, request, call),
    controlAgent: (request, call) => controlAgent(core, reconciler, request, call),
  };
  let stopUpkeep: Cancel | undefined;
  let background: Promise<unknown> | undefined;
  return {
    services: [{ name: DIRECTORY_SERVICE, handlers, rules: RULES }],
    core,
    advertisements: advertisementStore(core),
    async start() {
      const position = await retrying(core.stopping, () =>
        core.writer.run([], ({ head }) => {
          head.id ||= randomUUID();
          return head.position;
        }),
      );
      core.feed.start(position);
      stopUpkeep = startUpkeep(core);
      background = Promise.all([reconciler.run(), core.naming && followNames(core, core.naming)]);
    },
    async stop() {
      stopUpkeep?.();
      await background;
      await core.writer.close();
    },
  };
}

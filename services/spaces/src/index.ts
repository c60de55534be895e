// Keeps the list of spaces, and says which of them are awake. It runs nothing in them: each process
// follows the list, and runs its own services in each space that is awake (libs/runtime/src/hosting).
import { setMaxListeners } from 'node:events';
import { SPACES_SERVICE, type SpacesHandlers } from '@entente/contracts';
import { Background, type Rules, type Start } from '@entente/runtime';
import { administrationHandlers } from './administration.js';
import { SPACES_SETTINGS } from './settings.js';
import { SpaceList } from './space-list.js';
import { SPACES_MIGRATIONS, SPACES_SCHEMA } from './sql.js';
import { namingTeller } from './tell-naming.js';
import { WakeNotes } from './wake-notes.js';
import { hostHandlers, upkeep, wakeInList } from './waking.js';

export * from './backup.js';
export { readSpaceFile } from './space-file.js';

const UPKEEP_MS = 500;

export const settings = SPACES_SETTINGS;
export const schemas = [{ name: SPACES_SCHEMA, migrations: SPACES_MIGRATIONS }];

const RULES: Rules<SpacesHandlers> = {
  createSpace: 'platform admin',
  getSpace: 'admin',
  listSpaces: 'platform admin',
  updateSpace: 'platform admin',
  deleteSpace: 'platform admin',
  watchSpaces: 'service',
  wakeSpaces: 'service',
  reportSpace: 'service',
};

export const start: Start<typeof settings, 'naming'> = (context, given, host) => {
  const stopper = new AbortController();
  // Every call that waits listens.
  setMaxListeners(0, stopper.signal);
  const list = new SpaceList(context.store);
  const tellNaming = host.isSecure
    ? namingTeller(list, host.peers.naming, context.clock)
    : () => Promise.resolve();
  const notes = new Map(
    [...host.spaceDatabases].map(([name, store]) => [name, new WakeNotes(list, name, store)]),
  );
  const deps = {
    ...context,
    list,
    notes,
    tellNaming,
    host,
    settings: given,
    stopping: stopper.signal,
  };
  const background = new Background(context, stopper.signal);
  background.repeat(UPKEEP_MS, upkeep(deps));
  for (const one of notes.values())
    background.repeat(UPKEEP_MS, () =>
      one.upkeep(context.clock.now(), (names) => wakeInList(deps, names)),
    );
  if (host.isSecure) background.repeat(UPKEEP_MS, tellNaming);
  const handlers: SpacesHandlers = { ...administrationHandlers(deps), ...hostHandlers(deps) };
  return Promise.resolve({
    services: [{ name: SPACES_SERVICE, handlers, rules: RULES }],
    started: Promise.resolve(),
    isReady: () => true,
    async stop() {
      stopper.abort();
      await background.finished();
      await Promise.all([list, ...notes.values()].map((one) => one.close()));
    },
  });
};

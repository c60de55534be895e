import type { Dialect, DialectContext, RunningDialect } from '../dialect.js';
import { keepSweeping } from '../shared/agents.js';
import { sparseWarnings } from '../shared/warnings.js';
import { Connection } from './connection.js';
import { COMPANIONS, type CompanionsContext } from './context.js';
import { OpenCalls } from './open-calls.js';
import { recognises } from './recognise.js';
import { Registry } from './registry.js';
import { COMPANIONS_SETTINGS } from './settings.js';

/** Of `--max-legacy-connections`, so that agents which never hang up leave room for others. */
const OPEN_CALLS_SHARE = 0.25;

/** Stands in for the Companions facilitator. It has no port of its own. */
export const companions: Dialect<typeof COMPANIONS_SETTINGS> = {
  settings: COMPANIONS_SETTINGS,
  start,
};

function start(shared: DialectContext<typeof COMPANIONS_SETTINGS>): Promise<RunningDialect> {
  const { clock, log, settings } = shared;
  const warn = sparseWarnings(clock, log);
  const context = {
    ...shared,
    openCalls: new OpenCalls(clock, settings.maxLegacyConnections * OPEN_CALLS_SHARE, warn),
    warn,
  } as Partial<CompanionsContext> as CompanionsContext;
  const registry = (context.registry = new Registry(context));
  shared.links.shareTextPorts({
    name: COMPANIONS,
    createProtocol: (link) => new Connection(context, link),
    recognises: (first, link, isGuest) => recognises(registry, first, link, isGuest),
  });
  keepSweeping(shared, () => registry.sweep());
  return Promise.resolve({ ports: {}, stop: () => registry.stop() });
}

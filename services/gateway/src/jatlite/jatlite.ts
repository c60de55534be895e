// Stands in for JATLite's registrar and router. An agent registers with a password, logs in to the
// router, and deletes each message that it has dealt with. `connector/` works even when they are off.
//
// Up:   `registrar-session.ts` and `router-session.ts` read the two ports.
// Down: `mailbox.ts` numbers the mail, and `dial-back.ts` calls an absent agent that has some.
import {
  finishesWithin,
  GATEWAY_SERVICE,
  type CallContext,
  type OpenConnectorRequest,
} from '@entente/contracts';
import { plainAddress, UsageError } from '@entente/runtime';
import type { Dialect, DialectContext, RunningDialect } from '../dialect.js';
import { keepSweeping } from '../shared/agents.js';
import { Accounts, JATLITE_SCHEMA } from './accounts.js';
import { Connectors } from './connector/connectors.js';
import { DialBack } from './dial-back.js';
import { RegistrarSession } from './registrar-session.js';
import { RouterSession } from './router-session.js';
import type { JatliteContext } from './session.js';
import { JATLITE, JATLITE_SETTINGS } from './settings.js';

const STOP_TIMEOUT_MS = 2500;

type Context = DialectContext<typeof JATLITE_SETTINGS>;

export const jatlite: Dialect<typeof JATLITE_SETTINGS> = {
  settings: JATLITE_SETTINGS,
  portUses: { jatliteRegistrarPort: 'JATLite registrar', jatliteRouterPort: 'JATLite router' },
  schema: JATLITE_SCHEMA,
  api: { name: GATEWAY_SERVICE, rules: { openConnector: 'any credential' } },
  start,
};

async function start(shared: Context): Promise<RunningDialect> {
  const connectors = new Connectors(shared);
  const sessions = new Set<RouterSession>();
  return {
    ports: await openPorts(shared, { connectors, sessions }),
    handlers: {
      openConnector: (server: OpenConnectorRequest, { remote }: CallContext) =>
        connectors.open(server, plainAddress(remote?.address)),
    },
    async stop() {
      connectors.stop();
      await finishesWithin(STOP_TIMEOUT_MS, Promise.all([...sessions].map((one) => one.end())));
    },
  };
}

async function openPorts(
  shared: Context,
  parts: Pick<JatliteContext, 'connectors' | 'sessions'>,
): Promise<Record<string, number>> {
  const { links, settings } = shared;
  const { jatliteRegistrarPort: registrar, jatliteRouterPort: router } = settings;
  if (registrar === undefined && router === undefined) return {};
  if (registrar === undefined || router === undefined)
    throw new UsageError('--jatlite-registrar-port and --jatlite-router-port go together');
  const accounts = new Accounts(shared, await shared.openSchema(JATLITE_SCHEMA));
  const context: JatliteContext = { ...shared, ...parts, accounts };
  const dialBack = new DialBack(context);
  keepSweeping(shared, () => dialBack.sweep());
  return {
    jatliteRegistrarPort: await links.listen(
      JATLITE,
      registrar,
      '--jatlite-registrar-port',
      (link) => new RegistrarSession(context, link),
    ),
    jatliteRouterPort: await links.listen(
      JATLITE,
      router,
      '--jatlite-router-port',
      (link) => new RouterSession(context, link),
    ),
  };
}

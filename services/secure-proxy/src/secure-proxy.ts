// The secure proxy filters and signs the mail of protected agents. The transport holds that mail in
// an inbox called the screen. `screening` reads it, judges each message by `rules` and sends the
// transport a ruling, so the proxy never carries a message itself.
import { retrying, type SecureProxyHandlers, type Transport } from '@entente/contracts';
import { Lifecycle, type Service, type ServiceContext } from '@entente/runtime';
import { Counter } from 'prom-client';
import type { ProxyDeps } from './deps.js';
import { decisionHandlers } from './handlers/decisions.js';
import { protectionHandlers } from './handlers/protections.js';
import { signingHandlers } from './handlers/signing.js';
import { Questions } from './screening/questions.js';
import { Supervisor } from './screening/supervisor.js';
import type { ProxySettings } from './settings.js';
import { noteInUse } from './sql/casa-counters.js';
import { PROXY_MIGRATIONS, PROXY_SCHEMA } from './sql/migrations.js';
import { openStore } from './store.js';
import { startUpkeep } from './upkeep.js';

export async function startSecureProxy(
  context: ServiceContext,
  settings: ProxySettings,
  { transport }: { transport: Transport },
): Promise<Service & { handlers: SecureProxyHandlers }> {
  const { clock, log } = context;
  const lifecycle = await Lifecycle.open(context, 'proxy', PROXY_SCHEMA);
  const { database, background, stopping } = lifecycle;
  const decisions = new Counter({
    name: 'entente_proxy_decisions_total',
    help: 'Messages that the proxy has judged.',
    labelNames: ['outcome'],
    registers: [context.metrics],
  });
  const store = openStore(database, context);
  const questions = new Questions(store, clock, log, settings.maxProxyQuestionsSize);
  const deps: ProxyDeps = {
    settings,
    clock,
    log,
    store,
    questions,
    transport,
    decisions,
    stopping,
  };
  const supervisor = new Supervisor(deps);
  return {
    handlers: lifecycle.guard({
      ...protectionHandlers(deps),
      ...decisionHandlers(deps),
      ...signingHandlers(deps),
    }),
    ...lifecycle.start({
      migrations: PROXY_MIGRATIONS,
      async begin() {
        await retrying(stopping, () =>
          store.transaction((transaction) => noteInUse(transaction, clock.now())),
        );
        // It reads back a mark that the first one made, without which a crash would count as a loss.
        await retrying(stopping, () => store.transaction(async () => {}));
        await supervisor.start(background);
        startUpkeep(background, deps, () => database.reclaim());
      },
      isHealthy: () => supervisor.isInTouch,
      // A key that is too old is replaced as soon as its space wakes.
      nextDueMs: () => Promise.resolve(Infinity),
      close: () => supervisor.stopped(),
    }),
  };
}

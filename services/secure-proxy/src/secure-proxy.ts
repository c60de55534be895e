import { setMaxListeners } from 'node:events';
import { retrying, type SecureProxyHandlers, type Transport } from '@entente/contracts';
import { migrateWhenReachable, onlyWhile } from '@entente/runtime';
import type { Cancel, Service, ServiceContext } from '@entente/runtime';
import { openDatabase } from '@entente/store';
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

export interface SecureProxyService extends Service {
  readonly handlers: SecureProxyHandlers;
}

export async function startSecureProxy(
  context: ServiceContext,
  settings: ProxySettings,
  { transport }: { transport: Transport },
): Promise<SecureProxyService> {
  const { clock, log } = context;
  const database = await openDatabase(context.store, PROXY_SCHEMA);
  const stopper = new AbortController();
  const stopping = stopper.signal;
  // Every protected agent's stream listens.
  setMaxListeners(0, stopping);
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
  let stopUpkeep: Cancel | undefined;

  async function start(): Promise<void> {
    await migrateWhenReachable(database, PROXY_MIGRATIONS, log, stopping);
    await retrying(stopping, () =>
      store.transaction((transaction) => noteInUse(transaction, clock.now())),
    );
    await supervisor.start();
    stopping.throwIfAborted();
    stopUpkeep = startUpkeep(deps, () => database.reclaim());
  }

  const started = start();
  const isServing = (): boolean => stopUpkeep !== undefined && !stopping.aborted;
  return {
    started,
    handlers: onlyWhile('proxy', isServing, {
      ...protectionHandlers(deps),
      ...decisionHandlers(deps),
      ...signingHandlers(deps),
    }),
    isReady: () => isServing() && supervisor.isInTouch,
    async stop() {
      stopper.abort();
      await started.catch(() => {});
      stopUpkeep?.();
      await supervisor.stopped();
      await database.close();
    },
  };
}

import { setMaxListeners } from 'node:events';
import { pause, StatusError, type CallContext, type NamingHandlers } from '@entente/contracts';
import {
  migrateWhenReachable,
  type Cancel,
  type Service,
  type ServiceContext,
} from '@entente/runtime';
import { openDatabase } from '@entente/store';
import type { Core, NamingSecurity } from './core.js';
import { delegationHandlers } from './handlers/delegation.js';
import { joinTokenHandlers } from './handlers/join-tokens.js';
import { keyHandlers } from './handlers/keys.js';
import { loginHandlers } from './handlers/login.js';
import { nameHandlers } from './handlers/names.js';
import { createPlainName } from './handlers/plain-names.js';
import { verifyHandlers } from './handlers/verify.js';
import { watchHandlers } from './handlers/watch.js';
import { Observer } from './observer.js';
import { recoverFromGoingBack } from './operations/recover.js';
import { createFirstKeys } from './operations/signing.js';
import { PolicyFile } from './policy/policy-file.js';
import { denied } from './rules/checks.js';
import type { NamingSettings } from './settings.js';
import { NAMING_MIGRATIONS, NAMING_SCHEMA } from './sql/migrations.js';
import { Store } from './store.js';
import { startUpkeep } from './upkeep.js';

const RETRY_MS = 250;

export async function startSecureNaming(
  context: ServiceContext,
  settings: NamingSettings,
  security: NamingSecurity,
): Promise<Service & { handlers: NamingHandlers }> {
  const { clock, log } = context;
  const policyFile = await PolicyFile.load(settings.principals, log);
  const database = await openDatabase(context.store, NAMING_SCHEMA);
  const stopping = new AbortController();
  // Every open stream listens.
  setMaxListeners(0, stopping.signal);
  const store = new Store(context, database, (change) => recoverFromGoingBack(change, log));
  const core: Core = {
    settings,
    security,
    clock,
    log,
    store,
    observer: new Observer(context, store),
    policy: () => policyFile.policy,
    stopping: stopping.signal,
  };
  let stopUpkeep: Cancel | undefined;

  async function start(): Promise<void> {
    await migrateWhenReachable(database, NAMING_MIGRATIONS, log, stopping.signal);
    for (;;) {
      try {
        await store.write(createFirstKeys);
        break;
      } catch (error) {
        if (database.kind === 'sqlite' || stopping.signal.aborted) throw error;
        await pause(RETRY_MS, stopping.signal);
      }
    }
    stopping.signal.throwIfAborted();
    store.listenToReplicas();
    stopUpkeep = startUpkeep(core, policyFile);
  }

  const started = start();
  const handlers: NamingHandlers = {
    createPlainName,
    ...loginHandlers(core),
    ...joinTokenHandlers(core),
    ...nameHandlers(core),
    ...delegationHandlers(core),
    ...verifyHandlers(core),
    ...keyHandlers(core),
    ...watchHandlers(core),
  };
  const isServing = (): boolean => stopUpkeep !== undefined && !stopping.signal.aborted;
  return {
    started,
    handlers: withEntryChecks(isServing, handlers),
    isReady: () => isServing() && !store.isFailing,
    async stop() {
      stopping.abort();
      await started.catch(() => {});
      stopUpkeep?.();
      await database.close();
    },
  };
}

function withEntryChecks(isServing: () => boolean, handlers: NamingHandlers): NamingHandlers {
  const checked = Object.entries<(request: never, context: CallContext) => unknown>(handlers).map(
    ([name, handler]) => [
      name,
      (request: never, context: CallContext) => {
        if (!isServing())
          throw new StatusError(
            'UNAVAILABLE',
            'this naming replica is starting or stopping; try again',
          );
        if (context.caller?.delegation && name !== 'delegate')
          throw denied('this call cannot be made under a delegation');
        return handler(request, context);
      },
    ],
  );
  return Object.fromEntries(checked) as NamingHandlers;
}

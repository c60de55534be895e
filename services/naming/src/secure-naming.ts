import { setMaxListeners } from 'node:events';
import { pause, StatusError, type CallContext, type NamingHandlers } from '@entente/contracts';
import { migrateWhenReachable } from '@entente/runtime';
import type { Cancel, Logger, Service, ServiceContext } from '@entente/runtime';
import { openDatabase, skipAhead } from '@entente/store';
import { Audit } from './audit.js';
import type { NamingDeps, NamingSecurity } from './deps.js';
import { delegationHandlers } from './handlers/delegation.js';
import { joinTokenHandlers } from './handlers/join-tokens.js';
import { keyHandlers } from './handlers/keys.js';
import { loginHandlers } from './handlers/login.js';
import { nameHandlers } from './handlers/names.js';
import { verifyHandlers } from './handlers/verify.js';
import { watchHandlers } from './handlers/watch.js';
import { createFirstKeys } from './operations/signing.js';
import { PolicyFile } from './policy/policy-file.js';
import { denied } from './rules/calls.js';
import { createPlainName } from './rules/names.js';
import type { NamingSettings } from './settings.js';
import { forgetEvents } from './sql/events.js';
import { NAMING_MIGRATIONS, NAMING_SCHEMA } from './sql/migrations.js';
import { deleteSigningKeys } from './sql/signing-keys.js';
import { Store, type NamingCommit } from './store.js';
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
  const store = new Store(context, database, (commit) => recoverFromGoingBack(commit, log));
  const deps: NamingDeps = {
    settings,
    security,
    clock,
    log,
    store,
    audit: new Audit(context, store),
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
    stopUpkeep = startUpkeep(deps, policyFile);
  }

  const started = start();
  const handlers: NamingHandlers = {
    createPlainName,
    ...loginHandlers(deps),
    ...joinTokenHandlers(deps),
    ...nameHandlers(deps),
    ...delegationHandlers(deps),
    ...verifyHandlers(deps),
    ...keyHandlers(deps),
    ...watchHandlers(deps),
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

/**
 * The old keys may have signed for names that the store no longer knows, and so could not revoke.
 * With new ones, those that it does know renew by themselves, and the others cannot.
 */
export async function recoverFromGoingBack(commit: NamingCommit, log: Logger): Promise<void> {
  const { transaction, head, nowMs } = commit;
  log.warn(
    'the naming store has been restored or has failed over, so its signing keys are new; repeat any revocation that it has lost',
  );
  head.cursor = skipAhead(head.cursor, nowMs);
  head.trustRevision = skipAhead(head.trustRevision, nowMs);
  await forgetEvents(transaction, head.cursor);
  await deleteSigningKeys(transaction);
  await createFirstKeys(commit);
}

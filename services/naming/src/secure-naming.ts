import { denied, retrying, type NamingHandlers } from '@entente/contracts';
import {
  Lifecycle,
  wrapEach,
  type Logger,
  type Service,
  type ServiceContext,
} from '@entente/runtime';
import { skipAhead } from '@entente/store';
import { Audit } from './audit.js';
import type { NamingDeps, NamingSecurity } from './deps.js';
import { apiKeyHandlers } from './handlers/api-keys.js';
import { bearerHandlers } from './handlers/bearers.js';
import { delegationHandlers } from './handlers/delegation.js';
import { joinTokenHandlers } from './handlers/join-tokens.js';
import { loginHandlers } from './handlers/login.js';
import { nameHandlers } from './handlers/names.js';
import { reservationHandlers } from './handlers/reservations.js';
import { spaceHandlers } from './handlers/spaces.js';
import { trustHandlers } from './handlers/trust.js';
import { verifyHandlers } from './handlers/verify.js';
import { OidcVerifier } from './logins/oidc.js';
import { createFirstKeys } from './operations/signing.js';
import { PolicyFile } from './policy/policy-file.js';
import { OPEN_TO_API_KEYS } from './rules/calls.js';
import { createPlainName } from './rules/names.js';
import type { NamingSettings } from './settings.js';
import { forgetEvents } from './sql/head.js';
import { NAMING_MIGRATIONS, NAMING_SCHEMA } from './sql/migrations.js';
import { deleteSigningKeys } from './sql/signing-keys.js';
import { NamingStore, type NamingCommit } from './store.js';
import { startUpkeep } from './upkeep.js';

export async function startSecureNaming(
  context: ServiceContext,
  settings: NamingSettings,
  security: NamingSecurity,
): Promise<Service & { handlers: NamingHandlers }> {
  const { clock, log } = context;
  const policyFile = await PolicyFile.load(settings.principals, log);
  const lifecycle = await Lifecycle.open(context, 'naming', NAMING_SCHEMA);
  const { database, stopping } = lifecycle;
  const store = new NamingStore(context, lifecycle, (commit) => recoverFromGoingBack(commit, log));
  const deps: NamingDeps = {
    settings,
    security,
    clock,
    log,
    store,
    audit: new Audit(context, store),
    policy: () => policyFile.policy,
    stopping,
  };
  const oidc = new OidcVerifier(deps);
  const handlers: NamingHandlers = {
    createPlainName,
    ...loginHandlers(deps, oidc),
    ...bearerHandlers(deps, oidc),
    ...apiKeyHandlers(deps),
    ...joinTokenHandlers(deps),
    ...nameHandlers(deps),
    ...reservationHandlers(deps),
    ...delegationHandlers(deps),
    ...verifyHandlers(deps),
    ...trustHandlers(deps),
    ...spaceHandlers(deps),
  };
  return {
    handlers: lifecycle.guard(withOwnCredentials(handlers)),
    ...lifecycle.start({
      migrations: NAMING_MIGRATIONS,
      async begin() {
        await retrying(stopping, () => store.write(createFirstKeys), {
          isRetryable: () => database.kind === 'postgres',
        });
        store.feed.listenToReplicas();
        startUpkeep(lifecycle.background, deps, policyFile);
      },
      isHealthy: () => !store.isFailing,
    }),
  };
}

function withOwnCredentials(handlers: NamingHandlers): NamingHandlers {
  return wrapEach(handlers, (handler, name) => (request, context) => {
    if (context.caller?.delegation && name !== 'delegate')
      throw denied('this call cannot be made under a delegation');
    if (context.caller?.apiKeyId && !OPEN_TO_API_KEYS.includes(name))
      throw denied('this call cannot be made with an API key; it takes a login');
    return handler(request, context);
  });
}

/**
 * The old keys may have signed for names that the store no longer knows, and so could not revoke.
 * With new ones, those that it does know renew by themselves, and the others cannot.
 */
async function recoverFromGoingBack(commit: NamingCommit, log: Logger): Promise<void> {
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

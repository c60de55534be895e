// The naming service gives out names and, in secure mode, the credentials that prove them. Its
// `handlers` check a call, `logins` check who is behind it, and `operations` change the store.
// Other services check credentials offline, from the keys and revocations that they watch here.
import { failedPrecondition, type NamingHandlers } from '@entente/contracts';
import type { Service, ServiceContext } from '@entente/runtime';
import type { NamingSecurity } from './deps.js';
import { NAMING_RULES } from './rules/calls.js';
import { createPlainName } from './rules/names.js';
import type { NamingSettings } from './settings.js';

/** Without `security` it is in open mode, where it opens no store and loads no cryptography. */
export async function startNaming(
  context: ServiceContext,
  settings: NamingSettings,
  security?: NamingSecurity,
): Promise<Service & { handlers: NamingHandlers }> {
  if (security) {
    const { startSecureNaming } = await import('./secure-naming.js');
    return startSecureNaming(context, settings, security);
  }
  const refusals = Object.fromEntries(Object.keys(NAMING_RULES).map((call) => [call, refuse]));
  return {
    started: Promise.resolve(),
    handlers: { ...(refusals as Record<keyof NamingHandlers, typeof refuse>), createPlainName },
    isReady: () => true,
    stop: () => Promise.resolve(),
  };
}

function refuse(): never {
  throw failedPrecondition(
    'this platform is in open mode, which has no logins or verifiable names; start it with --secure',
  );
}

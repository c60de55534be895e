import type { Clients } from '@entente/client';
import { proofHeaders } from '@entente/client/secure';
import { messageOf, type CallOptions } from '@entente/contracts';
import { createKeyProof, exportKey, generateKey, importKey } from '@entente/identity';
import { readCredential } from '@entente/identity';
import type { ServiceContext } from '@entente/runtime';
import type { Session } from './sessions.js';

const NAMING_TIMEOUT_MS = 5000;

export interface NamingAccess extends Pick<ServiceContext, 'clock' | 'log'> {
  /** Clients for a person, with no rights but those that `sign` proves. */
  clientsFor: (
    sign?: (method: string) => Promise<Record<string, string>>,
    space?: string,
  ) => Clients;
}

function soon(): CallOptions {
  return { signal: AbortSignal.timeout(NAMING_TIMEOUT_MS) };
}

export function clientsOf(
  { clientsFor }: NamingAccess,
  { key, credential }: Session,
  space?: string,
): Clients {
  const pair = importKey(key);
  return clientsFor((method) => proofHeaders(pair, credential, method), space);
}

/** @param name The name to act as, or empty for the login itself. */
export async function logInWithToken(
  access: NamingAccess,
  token: string,
  name: string,
): Promise<Session> {
  const { clientsFor, clock } = access;
  const key = generateKey();
  const keyProof = await createKeyProof(key, 'login', '', clock.now());
  const evidence = token.includes('.') ? { oidcToken: token } : { joinToken: token, forName: name };
  const { credential } = await clientsFor().naming.login({ keyProof, ...evidence }, soon());
  const login = { key: exportKey(key), credential, isDisposable: true };
  return name ? takeName(access, login, name).finally(() => dispose(access, login)) : login;
}

async function takeName(access: NamingAccess, login: Session, name: string): Promise<Session> {
  const key = generateKey();
  const keyProof = await createKeyProof(key, 'name', name, access.clock.now());
  const { credential } = await clientsOf(access, login).naming.createName(
    { name, keyProof },
    soon(),
  );
  return renew(access, { key: exportKey(key), credential, isDisposable: false });
}

/**
 * Succeeds only if the key is bound to the name or login, so the result is not a mere claim. A session
 * as a name has that name's rights alone, even if its principal is an administrator.
 */
export async function renew(
  { clientsFor, clock }: NamingAccess,
  session: Session,
): Promise<Session> {
  const { id } = readCredential(session.credential);
  const keyProof = await createKeyProof(importKey(session.key), 'renew', id, clock.now());
  const request = { keyProof, withoutRoles: !session.isDisposable };
  const { credential } = await clientsFor().naming.renewCredential(request, soon());
  return { ...session, credential };
}

/** Its key is forgotten in any case, so a failure leaves only a name that nobody can use. */
export async function dispose(access: NamingAccess, session: Session): Promise<void> {
  if (!session.isDisposable) return;
  try {
    await clientsOf(access, await renew(access, session)).naming.releaseName({}, soon());
  } catch (error) {
    access.log.debug({ cause: messageOf(error) }, "could not release a console session's name");
  }
}

import {
  DEFAULT_SPACE,
  denied,
  holderKey,
  noSuchSpace,
  unauthenticated,
  type CallContext,
  type Caller,
} from '@entente/contracts';
import { TrustError, verifyKeyProof, type KeyPurpose, type Use } from '@entente/identity';
import type { Queryable } from '@entente/store';
import type { NamingDeps } from '../deps.js';
import { hasEnded } from '../sql/ended.js';
import { findSpace, type InSpace } from '../sql/spaces.js';
import type { NamingCommit } from '../store.js';

type Deps = Pick<NamingDeps, 'clock' | 'security' | 'store'>;

export type KeyProof = Awaited<ReturnType<typeof verifyKeyProof>>;

export function callerOf({ caller }: CallContext): Caller {
  if (!caller) throw unauthenticated('this call needs a credential');
  return caller;
}

/** The guard has seen to it that the caller may call there. */
export async function spaceOf(
  database: Queryable,
  { caller, space = DEFAULT_SPACE }: CallContext,
): Promise<InSpace> {
  if (caller?.space || space === DEFAULT_SPACE) return caller?.space;
  const found = await findSpace(database, space);
  if (!found) throw noSuchSpace(space);
  return found;
}

export function checkIsName(caller: Caller, what: string): void {
  if (!caller.name) throw denied(`${what} takes a name's credential, and this is a login's`);
}

/** Whoever let the call in may not yet have heard that its caller has ended. */
export function writeAs<T>(
  { store }: Deps,
  context: CallContext,
  work: (commit: NamingCommit, caller: Caller, space: InSpace) => Promise<T>,
): Promise<T> {
  const caller = callerOf(context);
  return store.write(async (commit) => {
    if (await hasEnded(commit.transaction, holderKey(caller))) throw callerEnded(caller);
    return work(commit, caller, await spaceOf(commit.transaction, context));
  });
}

export function callerEnded({ name }: Caller): Error {
  return unauthenticated(`the ${name ? `name ${name}` : 'login'} has been released or revoked`);
}

/** Leave out the subject where the proof is what gives it. */
export async function checkKeyProof(
  { clock }: Deps,
  token: string,
  purpose: KeyPurpose,
  subject?: string,
): Promise<KeyProof> {
  const proof = await verifyKeyProof(token, purpose, clock.now()).catch((error: unknown) => {
    throw error instanceof TrustError ? unauthenticated(error.message) : error;
  });
  if (subject !== undefined && proof.subject !== subject)
    throw unauthenticated('the key proof was made for another subject');
  return proof;
}

/** Comes after the other checks, so that a stranger cannot fill the ledger. */
export async function claimProof({ security }: Deps, use: Use): Promise<void> {
  if (!(await security.ledger.claim(use)))
    throw unauthenticated('the key proof has been used before');
}

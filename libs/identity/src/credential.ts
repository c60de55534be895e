import { holderKey, type Holder, type Role, type SpaceRef } from '@entente/contracts';
import { decodeJwt } from 'jose';
import { headerOf, sign, toSeconds, TrustError, verify } from './jwt.js';
import type { KeyPair, PublicKey } from './keys.js';

/** What the naming service vouches for. A login's has an empty name. */
export interface Credential extends Holder {
  roles: Role[];
  /** Patterns for the names that its principal may take. */
  names?: string[] | undefined;
  publicKey: PublicKey;
  /** These two are whole seconds. */
  issuedAtMs: number;
  expiresAtMs: number;
}

/** What it takes to check the naming service's tokens without asking it. */
export interface Trust {
  keyFor(id: string): PublicKey | undefined | Promise<PublicKey | undefined>;
  /** @param key The `holderKey` of a name, a login or a delegation. */
  hasEnded(key: string): boolean | Promise<boolean>;
}

export type HolderClaims = {
  sub: string;
  name: string;
  serial: number;
  principal: string;
  trust: number;
  space?: SpaceRef | undefined;
};
type Claims = HolderClaims & {
  iss: string;
  roles: Role[];
  names?: string[] | undefined;
  cnf: { jwk: PublicKey };
  iat: number;
  exp: number;
};

export function toHolderClaims(holder: Holder): HolderClaims {
  const { id, name, serial, principal, trustLevel, space } = holder;
  return { sub: id, name, serial, principal, trust: trustLevel, space };
}

export function fromHolderClaims(claims: HolderClaims): Holder {
  const { sub, name, serial, principal, trust, space } = claims;
  return { id: sub, name, serial, principal, trustLevel: trust, ...(space && { space }) };
}

export function signCredential(credential: Credential, signingKey: KeyPair): Promise<string> {
  const { roles, names, publicKey, issuedAtMs, expiresAtMs } = credential;
  const claims: Claims = {
    iss: 'entente',
    ...toHolderClaims(credential),
    roles,
    names,
    cnf: { jwk: publicKey },
    iat: toSeconds(issuedAtMs),
    exp: toSeconds(expiresAtMs),
  };
  return sign('credential', claims, signingKey, { kid: signingKey.id });
}

/** Says nothing of who presents it: that takes a proof. */
export async function verifyCredential(
  token: string,
  trust: Trust,
  nowMs: number,
): Promise<Credential> {
  const credential = fromClaims(await verifyIssued<Claims>('credential', token, trust, nowMs));
  if (await trust.hasEnded(holderKey(credential)))
    throw new TrustError(
      'ENDED',
      `the ${credential.name ? `name ${credential.name}` : 'login'} has been released or revoked`,
    );
  return credential;
}

/** For its own holder, who has no need to check it. */
export function readCredential(token: string): Credential {
  try {
    return fromClaims(decodeJwt<Claims>(token));
  } catch {
    throw new TrustError('MALFORMED', 'the credential is malformed');
  }
}

export async function verifyIssued<Issued>(
  kind: 'credential' | 'delegation',
  token: string,
  trust: Trust,
  nowMs: number,
): Promise<Issued> {
  const { kid } = headerOf(kind, token);
  const key = typeof kid === 'string' ? await trust.keyFor(kid) : undefined;
  if (!key) throw new TrustError('UNKNOWN_KEY', `the ${kind} was not signed by this platform`);
  return verify<Issued>(kind, token, key, nowMs);
}

function fromClaims(claims: Claims): Credential {
  return {
    ...fromHolderClaims(claims),
    roles: claims.roles,
    names: claims.names,
    publicKey: claims.cnf.jwk,
    issuedAtMs: claims.iat * 1000,
    expiresAtMs: claims.exp * 1000,
  };
}

import { randomUUID } from 'node:crypto';
import { hashOf } from '@entente/contracts';
import { headerOf, sign, toSeconds, TrustError, verify, type TokenKind } from './jwt.js';
import { asPublicKey, type KeyPair, type PublicKey } from './keys.js';

/** A proof is good for this long either side of its time, which allows for clocks that differ. */
const WINDOW_MS = 2 * 60_000;
/** Ends a refusal that says nothing against the caller's key or name. */
export const CHECK_THE_CLOCKS = 'check the clocks';

/** A proof that has passed. It is good once, so its id must be remembered until then. */
export interface Use {
  id: string;
  forgetAtMs: number;
  /** The database where its maker asks for that to be done, if not the platform's own. */
  ledger?: string | undefined;
}

export type KeyPurpose = 'login' | 'renew' | 'name';

interface Fresh {
  jti?: unknown;
  iat?: unknown;
  ledger?: unknown;
}

/** Shows that the maker of one call has the credential's key. `method` is the call's gRPC path. */
export function createProof(
  key: KeyPair,
  credential: string,
  method: string,
  nowMs: number,
  ledger?: string,
): Promise<string> {
  return sign(
    'proof',
    { jti: randomUUID(), iat: toSeconds(nowMs), htu: method, ath: hashOf(credential), ledger },
    key,
  );
}

export async function verifyProof(
  proof: string,
  key: PublicKey,
  credential: string,
  method: string,
  nowMs: number,
): Promise<Use> {
  const claims = await verify<Fresh & { htu?: unknown; ath?: unknown }>('proof', proof, key, nowMs);
  if (claims.htu !== method || claims.ath !== hashOf(credential))
    throw new TrustError('MALFORMED', 'the proof was made for another call');
  return useOf('proof', claims, key, nowMs);
}

/** Shows that whoever asks for a credential has the key that it will name. */
export function createKeyProof(
  key: KeyPair,
  purpose: KeyPurpose,
  subject: string,
  nowMs: number,
): Promise<string> {
  return sign(
    'key proof',
    { jti: randomUUID(), iat: toSeconds(nowMs), purpose, sub: subject },
    key,
    { jwk: key.publicKey },
  );
}

export async function verifyKeyProof(
  proof: string,
  purpose: KeyPurpose,
  nowMs: number,
): Promise<{ publicKey: PublicKey; subject: string; use: Use }> {
  const publicKey = asPublicKey(headerOf('key proof', proof).jwk);
  if (!publicKey) throw new TrustError('MALFORMED', 'the key proof carries no Ed25519 key');
  const claims = await verify<Fresh & { purpose?: unknown; sub?: unknown }>(
    'key proof',
    proof,
    publicKey,
    nowMs,
  );
  if (claims.purpose !== purpose || typeof claims.sub !== 'string')
    throw new TrustError('MALFORMED', `the key proof was not made for the purpose "${purpose}"`);
  return { publicKey, subject: claims.sub, use: useOf('key proof', claims, publicKey, nowMs) };
}

/** For one agent to show another, which has the naming service verify it, once. */
export function signRequest(
  key: KeyPair,
  oneTimeId: string,
  request: string,
  delegation = '',
): Promise<string> {
  return sign('signed request', { jti: oneTimeId, request, dth: hashIfAny(delegation) }, key);
}

/** @param delegation What came with it, which anyone on the way could have added or taken off. */
export async function verifyRequest(
  token: string,
  key: PublicKey,
  nowMs: number,
  delegation = '',
): Promise<{ oneTimeId: string; request: string }> {
  const { jti, request, dth } = await verify<{ jti?: unknown; request?: unknown; dth?: unknown }>(
    'signed request',
    token,
    key,
    nowMs,
  );
  if (typeof jti !== 'string' || typeof request !== 'string')
    throw new TrustError('MALFORMED', 'the signed request has no one-time id or no text');
  if (dth !== hashIfAny(delegation))
    throw new TrustError(
      'BROKEN_CHAIN',
      delegation
        ? 'the request was not signed under this delegation'
        : 'the request was signed under a delegation, which is missing',
    );
  return { oneTimeId: jti, request };
}

function hashIfAny(text: string): string | undefined {
  return text ? hashOf(text) : undefined;
}

function useOf(kind: TokenKind, { jti, iat, ledger }: Fresh, key: PublicKey, nowMs: number): Use {
  if (typeof jti !== 'string' || typeof iat !== 'number')
    throw new TrustError('MALFORMED', `the ${kind} has no id or no time`);
  const offsetMs = Math.abs(iat * 1000 - nowMs);
  if (offsetMs > WINDOW_MS)
    throw new TrustError(
      'EXPIRED',
      `the time on the ${kind} is ${Math.round(offsetMs / 1000)} s from the platform's; ${CHECK_THE_CLOCKS}`,
    );
  // With the key in it, nobody can use up another's id. The second window is for replicas' clocks.
  return {
    id: hashOf(`${key.x} ${jti}`),
    forgetAtMs: Math.ceil(iat * 1000) + 2 * WINDOW_MS,
    ...(typeof ledger === 'string' && { ledger }),
  };
}

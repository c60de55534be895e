import { createPrivateKey, generateKeyPairSync, type KeyObject } from 'node:crypto';
import { hashOf } from '@entente/contracts';

/** An Ed25519 public key, as a JWK. */
export interface PublicKey {
  kty: 'OKP';
  crv: 'Ed25519';
  x: string;
}

export interface StoredKey extends PublicKey {
  d: string;
}

export interface KeyPair {
  /** Its JWK thumbprint. */
  id: string;
  publicKey: PublicKey;
  privateKey: KeyObject;
}

export function generateKey(): KeyPair {
  return toKeyPair(generateKeyPairSync('ed25519').privateKey);
}

export function importKey(stored: StoredKey): KeyPair {
  return toKeyPair(createPrivateKey({ key: { ...stored }, format: 'jwk' }));
}

export function exportKey({ privateKey }: KeyPair): StoredKey {
  return privateKey.export({ format: 'jwk' }) as StoredKey;
}

/** As RFC 7638 has it: the hash of the required members, in this order. */
export function keyId({ crv, kty, x }: PublicKey): string {
  return hashOf(JSON.stringify({ crv, kty, x }));
}

/** Takes just the public members, or gives undefined if this is no Ed25519 key. */
export function asPublicKey(jwk: unknown): PublicKey | undefined {
  const { kty, crv, x } = (jwk ?? {}) as Partial<PublicKey>;
  return kty === 'OKP' && crv === 'Ed25519' && typeof x === 'string' && /^[\w-]{43}$/.test(x)
    ? { kty, crv, x }
    : undefined;
}

export function toJwks(keys: readonly PublicKey[]): string {
  return JSON.stringify({
    keys: keys.map((key) => ({ ...asPublicKey(key), kid: keyId(key), alg: 'EdDSA', use: 'sig' })),
  });
}

/** By key id. */
export function fromJwks(jwks: string): Map<string, PublicKey> {
  const keys = (JSON.parse(jwks) as { keys: unknown[] }).keys.flatMap(
    (jwk) => asPublicKey(jwk) ?? [],
  );
  return new Map(keys.map((key) => [keyId(key), key]));
}

function toKeyPair(privateKey: KeyObject): KeyPair {
  const publicKey = asPublicKey(privateKey.export({ format: 'jwk' }));
  if (!publicKey) throw new TypeError('the key is not an Ed25519 key');
  return { id: keyId(publicKey), publicKey, privateKey };
}

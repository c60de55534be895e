import { describe, expect, it } from 'vitest';
import {
  createKeyProof,
  createProof,
  generateKey,
  signRequest,
  verifyKeyProof,
  verifyProof,
  verifyRequest,
} from './index.js';
import { sign } from './jwt.js';

const NOW = Date.UTC(2030, 0, 1);
const [key, other] = [generateKey(), generateKey()];
const failure = (reason) => expect.objectContaining({ reason });

describe('a proof', () => {
  const check = (
    proof,
    { publicKey = key.publicKey, credential = 'credential', method = '/a/B', nowMs = NOW } = {},
  ) => verifyProof(proof, publicKey, credential, method, nowMs);

  it('is for one key, credential and method', async () => {
    const proof = await createProof(key, 'credential', '/a/B', NOW);

    await expect(check(proof, { publicKey: other.publicKey })).rejects.toEqual(
      failure('BAD_SIGNATURE'),
    );
    await expect(check(proof, { credential: 'another' })).rejects.toEqual(failure('MALFORMED'));
    await expect(check(proof, { method: '/a/C' })).rejects.toEqual(failure('MALFORMED'));
    await expect(check('')).rejects.toThrow('the proof is missing');
  });

  it('is good for two minutes either way, and remembered for longer', async () => {
    const proof = await createProof(key, 'credential', '/a/B', NOW);
    const use = await check(proof, { nowMs: NOW - 120_000 });

    expect(await check(proof, { nowMs: NOW + 120_000 })).toEqual(use);
    expect(use.forgetAtMs).toBeGreaterThan(NOW + 120_000);
    expect((await check(await createProof(key, 'credential', '/a/B', NOW))).id).not.toBe(use.id);
    for (const nowMs of [NOW - 120_001, NOW + 120_001])
      await expect(check(proof, { nowMs })).rejects.toEqual(failure('EXPIRED'));
  });
});

describe('a key proof', () => {
  const claims = { jti: 'same', iat: NOW / 1000, purpose: 'name', sub: 'till' };
  const made = (signer, more, jwk = signer.publicKey) =>
    sign('key proof', { ...claims, ...more }, signer, { jwk });

  it('gives the key that signed it, for one purpose', async () => {
    const proof = await createKeyProof(key, 'name', 'till', NOW);

    expect(await verifyKeyProof(proof, 'name', NOW)).toMatchObject({
      publicKey: key.publicKey,
      subject: 'till',
    });
    await expect(verifyKeyProof(proof, 'login', NOW)).rejects.toEqual(failure('MALFORMED'));
    await expect(verifyKeyProof(await made(other, {}, key.publicKey), 'name', NOW)).rejects.toEqual(
      failure('BAD_SIGNATURE'),
    );
  });

  it('needs a key, an id, a time and a subject', async () => {
    for (const proof of [
      made(key, {}, null),
      made(key, { jti: undefined }),
      made(key, { iat: undefined }),
      made(key, { sub: undefined }),
    ])
      await expect(verifyKeyProof(await proof, 'name', NOW)).rejects.toEqual(failure('MALFORMED'));
  });

  it("cannot use up another key's id", async () => {
    const idOf = async (signer) => (await verifyKeyProof(await made(signer), 'name', NOW)).use.id;

    expect(await idOf(key)).not.toBe(await idOf(other));
  });
});

it('reads a signed request only with its key, and takes no proof for one', async () => {
  const token = await signRequest(key, 'id', 'pay 5 €');

  expect(await verifyRequest(token, key.publicKey, NOW)).toEqual({
    oneTimeId: 'id',
    request: 'pay 5 €',
  });
  await expect(verifyRequest(token, other.publicKey, NOW)).rejects.toEqual(
    failure('BAD_SIGNATURE'),
  );
  for (const wrong of [
    sign('proof', { jti: 'id', request: 'pay' }, key),
    sign('signed request', { jti: 'id' }, key),
  ])
    await expect(verifyRequest(await wrong, key.publicKey, NOW)).rejects.toEqual(
      failure('MALFORMED'),
    );
});

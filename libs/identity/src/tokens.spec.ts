import { calculateJwkThumbprint, createLocalJWKSet, jwtVerify, SignJWT, UnsecuredJWT } from 'jose';
import { describe, expect, it } from 'vitest';
import {
  asPublicKey,
  exportKey,
  extendChain,
  fromJwks,
  generateKey,
  importKey,
  readCredential,
  signCredential,
  toJwks,
  verifyChain,
  verifyCredential,
  verifyDelegation,
} from './index.js';

const NOW = Date.UTC(2030, 0, 1);
const [platform, agent] = [generateKey(), generateKey()];
const holder = { id: 'boss-id', name: 'Boss', serial: 7, principal: 'token:boss', trustLevel: 2 };
const credential = {
  ...holder,
  roles: ['admin'],
  publicKey: agent.publicKey,
  issuedAtMs: NOW,
  expiresAtMs: NOW + 60_000,
};
const trusting = (...ended) => ({
  keyFor: (id) => fromJwks(toJwks([platform.publicKey])).get(id),
  hasEnded: (id) => ended.includes(id),
});
const failure = (reason, message = /./) =>
  expect.objectContaining({ reason, message: expect.stringMatching(message) });

const first = {
  id: 'link-1',
  parent: '',
  holder,
  toId: 'clerk-id',
  toName: 'clerk',
  permissions: ['send', 'read'],
  depth: 1,
  expiresAtMs: NOW + 60_000,
};
const second = {
  ...first,
  id: 'link-2',
  parent: 'link-1',
  toId: 'temp-id',
  toName: 'temp',
  permissions: ['send'],
  depth: 0,
  expiresAtMs: NOW + 30_000,
};

async function chainOf(...links) {
  let chain = '';
  for (const link of links) chain = await extendChain(chain, link, platform);
  return chain;
}

describe('keys', () => {
  it('are named by their thumbprint, and survive storage', async () => {
    expect(agent.id).toBe(await calculateJwkThumbprint(agent.publicKey));
    expect(importKey(JSON.parse(JSON.stringify(exportKey(agent))))).toMatchObject({
      id: agent.id,
      publicKey: agent.publicKey,
    });
  });

  it('are published without their private part, even if it is given', () => {
    expect(asPublicKey(exportKey(agent))).toEqual(agent.publicKey);
    expect(JSON.parse(toJwks([exportKey(agent)])).keys).toEqual([
      { ...agent.publicKey, kid: agent.id, alg: 'EdDSA', use: 'sig' },
    ]);
  });

  it('are Ed25519 only', () => {
    for (const jwk of [
      null,
      'key',
      {},
      { ...agent.publicKey, crv: 'X25519' },
      { ...agent.publicKey, x: 'short' },
    ])
      expect(asPublicKey(jwk)).toBeUndefined();
  });
});

describe('a credential', () => {
  it('is a JWT that any JOSE library can check against the key set', async () => {
    const keys = createLocalJWKSet(JSON.parse(toJwks([platform.publicKey])));

    expect(
      await jwtVerify(await signCredential(credential, platform), keys, {
        currentDate: new Date(NOW),
      }),
    ).toMatchObject({
      protectedHeader: { alg: 'EdDSA', typ: 'entente-credential+jwt', kid: platform.id },
      payload: {
        iss: 'entente',
        sub: 'boss-id',
        name: 'Boss',
        serial: 7,
        principal: 'token:boss',
        trust: 2,
        roles: ['admin'],
        cnf: { jwk: agent.publicKey },
        iat: NOW / 1000,
        exp: NOW / 1000 + 60,
      },
    });
  });

  it('is good until it expires or ends', async () => {
    const token = await signCredential(credential, platform);

    expect(await verifyCredential(token, trusting(), NOW + 59_999)).toEqual(credential);
    expect(readCredential(token)).toEqual(credential);
    await expect(verifyCredential(token, trusting(), NOW + 60_000)).rejects.toEqual(
      failure('EXPIRED'),
    );
    await expect(verifyCredential(token, trusting('boss-id'), NOW)).rejects.toEqual(
      failure('ENDED', /name Boss/),
    );
  });

  it('cannot be signed by another key or algorithm, or be another kind of token', async () => {
    const header = { alg: 'HS256', typ: 'entente-credential+jwt', kid: platform.id };
    for (const [token, reason] of [
      ['', 'MALFORMED'],
      ['a.b.c', 'MALFORMED'],
      [await chainOf(first), 'MALFORMED'],
      [await signCredential(credential, agent), 'UNKNOWN_KEY'],
      [new UnsecuredJWT({}).encode(), 'UNKNOWN_KEY'],
      [await signCredential(credential, { ...agent, id: platform.id }), 'BAD_SIGNATURE'],
      [
        await new SignJWT({})
          .setProtectedHeader(header)
          .sign(Buffer.from(platform.publicKey.x, 'base64url')),
        'MALFORMED',
      ],
    ])
      await expect(verifyCredential(token, trusting(), NOW)).rejects.toEqual(failure(reason));
    expect(() => readCredential('a.b.c')).toThrow('malformed');
  });
});

describe('a chain', () => {
  it('gives its last delegate what its last link allows', async () => {
    const chain = await chainOf(first, second);

    expect(await verifyDelegation(chain, { id: 'temp-id' }, trusting(), NOW)).toEqual({
      holder,
      permissions: ['send'],
      via: ['clerk', 'temp'],
      expiresAtMs: NOW + 30_000,
      restsOn: ['boss-id', 'link-1', 'clerk-id', 'link-2', 'temp-id'],
    });
    const inCopy = { id: 'temp-id', space: { name: 'copy', id: 'c0ffee' } };
    await expect(verifyDelegation(chain, inCopy, trusting(), NOW)).rejects.toThrow('not to this');
    await expect(verifyDelegation(chain, { id: 'clerk-id' }, trusting(), NOW)).rejects.toEqual(
      failure('BROKEN_CHAIN'),
    );
    await expect(verifyChain(chain, trusting(), NOW + 30_000)).rejects.toEqual(
      failure('EXPIRED', /^link 2 of 2/),
    );
  });

  it.each(['boss-id', 'link-1', 'clerk-id', 'link-2', 'temp-id'])('ends with %s', async (id) => {
    await expect(verifyChain(await chainOf(first, second), trusting(id), NOW)).rejects.toEqual(
      failure('ENDED'),
    );
  });

  it.each([
    ['lacks its first link', [second]],
    ['is out of order', [second, first]],
    ['has a link of another chain', [first, { ...second, parent: 'other' }]],
    ['changes its holder', [first, { ...second, holder: { ...holder, id: 'other' } }]],
    ['adds a permission', [first, { ...second, permissions: ['manage'] }]],
    ['keeps its depth', [first, { ...second, depth: 1 }]],
    ['outlasts its parent', [first, { ...second, expiresAtMs: NOW + 61_000 }]],
  ])('is broken if it %s', async (_, links) => {
    await expect(verifyChain(await chainOf(...links), trusting(), NOW)).rejects.toEqual(
      failure('BROKEN_CHAIN'),
    );
  });

  it('needs every link signed by the platform, and has at most eight', async () => {
    const forged = await extendChain(await chainOf(first), second, { ...agent, id: platform.id });
    const links = Array.from({ length: 9 }, (_, n) => ({
      ...first,
      id: `${n + 1}`,
      parent: n ? `${n}` : '',
      depth: 9 - n,
    }));

    await expect(verifyChain(forged, trusting(), NOW)).rejects.toEqual(
      failure('BAD_SIGNATURE', /^link 2/),
    );
    expect(await verifyChain(await chainOf(...links.slice(0, 8)), trusting(), NOW)).toHaveLength(8);
    await expect(verifyChain(await chainOf(...links), trusting(), NOW)).rejects.toEqual(
      failure('BROKEN_CHAIN', /8 links/),
    );
  });
});

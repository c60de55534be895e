import { StatusError } from '@entente/contracts';
import { generateKey, signCredential, verifyCredential } from '@entente/identity';
import { expect, it, onTestFinished } from 'vitest';
import { Signer } from './signer.js';

it('renews, and has the call tried again, if the platform finds a credential expired that it does not', async () => {
  const key = generateKey();
  const holder = { id: 'id', name: 'ann', serial: 1, principal: 'ann', trustLevel: 0, roles: [] };
  const issue = (expiresAtMs) =>
    signCredential(
      { ...holder, publicKey: key.publicKey, issuedAtMs: Date.now(), expiresAtMs },
      key,
    );
  const platformNowMs = Date.now() + 60_000;
  const [old, fresh] = [await issue(platformNowMs - 1000), await issue(platformNowMs + 60_000)];
  const signer = new Signer({ key, credential: old, obtain: async () => fresh });
  onTestFinished(() => signer.close());
  const refusalOf = (hasEnded, nowMs) =>
    verifyCredential(old, { keyFor: () => key.publicKey, hasEnded: () => hasEnded }, nowMs).catch(
      ({ message }) => new StatusError('UNAUTHENTICATED', message),
    );

  expect(signer.onRefusal(await refusalOf(true, Date.now())).code).toBe('UNAUTHENTICATED');
  expect((await signer.current()).token).toBe(old);
  expect(signer.onRefusal(await refusalOf(false, platformNowMs)).code).toBe('UNAVAILABLE');
  expect((await signer.current()).token).toBe(fresh);
});

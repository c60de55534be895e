import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { connect } from '@entente/agent';
import { generateKey, readCredential, toJwks } from '@entente/identity';
import { SignJWT } from 'jose';
import { expect, it, onTestFinished } from 'vitest';
import { startPlatform } from '../../support/platform.js';
import { agentWith, inboxOf, newPath } from './support.js';

it('renews its credential under traffic, and in a later run by its key alone', async () => {
  const platform = await startPlatform({ credentialLifetime: '3s' }, undefined, { secure: true });
  const errors = [];
  const options = { ...platform.access, name: 'ann', onError: (error) => errors.push(error) };
  const agent = await agentWith(options);
  const mail = await inboxOf(agent);
  const stored = () => readFile(join(platform.credentials, 'ann.name.json'), 'utf8');
  const first = await stored();
  const { expiresAtMs } = readCredential(JSON.parse(first).credential);

  let sent = 0;
  while (Date.now() < expiresAtMs + 1000) await agent.send({ receiver: 'ann', content: sent++ });

  await expect.poll(() => mail.at(-1).content).toBe(sent - 1);
  expect(mail.map(({ content }) => content)).toEqual([...Array(sent).keys()]);
  expect(errors).toEqual([]);
  expect(await stored()).not.toBe(first);

  const expired = await newPath('.');
  await writeFile(join(expired, 'ann.name.json'), first);
  const caFile = join(platform.credentials, 'ca.pem');
  const later = await agentWith({ ...options, credentials: expired, caFile });
  expect(await later.send({ receiver: 'ann' })).toMatchObject({ receiverCount: 1 });
});

it('logs in with whichever OIDC token its file holds by then', async () => {
  const key = generateKey();
  const issuer = createServer((_, response) => response.end(toJwks([key.publicKey])));
  await once(issuer.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => issuer.close().closeAllConnections());
  const url = `http://127.0.0.1:${issuer.address().port}`;
  const [principals, tokenFile] = [await newPath('principals.json'), await newPath('token')];
  const policy = {
    issuers: [{ name: 'pods', issuer: url, audience: 'entente', jwks: url }],
    principals: [{ match: 'pods:shop', names: ['shop'], trust: 3 }],
  };
  await writeFile(principals, JSON.stringify(policy));
  const platform = await startPlatform({ principals }, undefined, { secure: true });
  const writeToken = async (expiry) => {
    const claims = new SignJWT({ iss: url, aud: 'entente', sub: 'shop' }).setExpirationTime(expiry);
    await writeFile(
      tokenFile,
      await claims.setProtectedHeader({ alg: 'EdDSA', kid: key.id }).sign(key.privateKey),
    );
  };
  const caFile = join(platform.credentials, 'ca.pem');
  const options = { ...platform.access, credentials: '', caFile, tokenFile, name: 'shop' };

  await writeToken('1 hour ago');
  await expect(connect(options)).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
  await writeToken('1 hour');
  const agent = await agentWith(options);

  const mail = await inboxOf(agent);
  await agent.send({ receiver: 'shop' });
  await expect
    .poll(() => mail)
    .toMatchObject([{ origin: { principal: 'pods:shop', trustLevel: 3 } }]);
});

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { NAMING_SERVICE, unauthenticated } from '@entente/contracts';
import { generateKey, signCredential, verifyKeyProof } from '@entente/identity';
import { scratchFolder } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { testContext } from '../../test/context.js';
import { startGrpcServer } from '../grpc/server.js';
import { systemClock } from '../time/system-clock.js';
import { createAuthority, issueCertificate } from '../tls/authority.js';
import { CertificateFiles } from '../tls/certificate-files.js';
import { remotePeers } from './remote-peers.js';

const DAY_MS = 86_400_000;

/** A replica's client of a naming service whose clock is so far ahead of this machine's. */
async function namingAhead(aheadMs, secret) {
  const { location, remove } = await scratchFolder();
  onTestFinished(remove);
  const file = (name, text) => {
    writeFileSync(join(location.folder, name), text);
    return join(location.folder, name);
  };
  const authority = await createAuthority();
  const { cert, key } = await issueCertificate(authority, ['127.0.0.1']);
  const context = testContext(location);
  const paths = { cert: file('cert', cert), key: file('key', key) };

  async function login({ keyProof, platformSecret }) {
    const nowMs = Date.now() + aheadMs;
    const { publicKey } = await verifyKeyProof(keyProof, 'login', nowMs).catch(({ message }) => {
      throw unauthenticated(message);
    });
    if (platformSecret.secret !== 'right') throw unauthenticated('the platform secret is wrong');
    const holder = { id: 'tasks', name: '', serial: 0, principal: 'platform:tasks', trustLevel: 0 };
    const life = { issuedAtMs: nowMs, expiresAtMs: nowMs + DAY_MS };
    const credential = { ...holder, ...life, roles: ['service'], publicKey };
    return { credential: await signCredential(credential, generateKey()) };
  }

  const server = await startGrpcServer(context, {
    port: 0,
    services: { [NAMING_SERVICE]: { login, listIssuers: async () => ({ issuers: [] }) } },
    maxRequestBytes: 100_000,
    maxConnectionAgeMs: 0,
    certificates: new CertificateFiles(paths, context.clock, context.log),
    isReady: () => true,
  });
  onTestFinished(() => server.close());
  const address = `127.0.0.1:${server.port}`;
  const { clients } = remotePeers(
    [],
    { name: 'tasks', contracts: [] },
    { secure: true, tlsCa: file('ca', authority.cert), secretFile: file('secret', secret) },
    { transport: address, naming: address },
  );
  onTestFinished(clients.close);
  onTestFinished(() => systemClock.follow(Date.now(), 0));
  return clients.naming;
}

it.each([DAY_MS, -DAY_MS])(
  "has a replica that is %i ms behind try its login again, until it has the database's time",
  async (aheadMs) => {
    const naming = await namingAhead(aheadMs, 'right');

    await expect(naming.listIssuers({})).rejects.toMatchObject({
      code: 'UNAVAILABLE',
      message: expect.stringContaining('check the clocks'),
    });

    systemClock.follow(Date.now() + aheadMs, 0);
    expect(await naming.listIssuers({})).toEqual({ issuers: [] });
  },
);

it('does not take a wrong secret for something that will pass', async () => {
  const naming = await namingAhead(0, 'wrong');

  await expect(naming.listIssuers({})).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
});

import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { NAMING_SERVICE } from '@entente/contracts';
import { createKeyProof, generateKey, readCredential } from '@entente/identity';
import { NAMING_SETTINGS, startNaming } from '@entente/naming';
import { localClient, readSettings } from '@entente/runtime';
import { testContext } from '@entente/runtime/testing';
import { scratchFolder } from '@entente/store/testing';
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { Kdc, REALM } from '../../support/kdc.js';
import { startPlatform } from '../../support/platform.js';
import { entente } from '../../support/programs.js';

const SERVICE = 'entente@naming.entente.test';
const failsWith = (code, message) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });
let kdc, mallory, kerberos;

beforeAll(async () => {
  ({ default: kerberos } = await import('kerberos'));
  kdc = await Kdc.start();
  mallory = kdc.ticketCache('mallory');
  const keytab = kdc.keytab('entente/naming.entente.test', 'host/naming.entente.test');
  const env = { ...kdc.env, KRB5_KTNAME: keytab, KRB5CCNAME: kdc.ticketCache('ada') };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
});

afterAll(async () => {
  vi.unstubAllEnvs();
  await kdc?.remove();
});

async function configure() {
  const { location, remove } = await scratchFolder();
  onTestFinished(remove);
  const principals = join(location.folder, 'principals.yaml');
  await writeFile(
    principals,
    `principals: [{ match: "kerberos:ada@${REALM}", names: [ada], trust: 4 }]`,
  );
  return { folder: location.folder, principals };
}

async function startService(flags = {}) {
  const { folder, principals } = await configure();
  const context = testContext({ folder });
  const security = { ledger: { claim: async () => true }, readSecret: async () => undefined };
  const service = await startNaming(
    context,
    readSettings(NAMING_SETTINGS, { principals, ...flags }),
    security,
  );
  onTestFinished(() => service.stop());
  await service.started;
  const open = (requests, address = '192.0.2.1') =>
    localClient(NAMING_SERVICE, service.handlers, { remote: { address } }).loginWithKerberos(
      requests,
    );
  async function exchange(token, address) {
    const keyProof = await createKeyProof(generateKey(), 'login', '', context.clock.now());
    const responses = [];
    for await (const response of open(messages({ keyProof, token }), address))
      responses.push(response);
    return responses;
  }
  return { clock: context.clock, open, exchange };
}

async function* messages(...all) {
  yield* all;
}

async function ticketFor(service) {
  const client = await kerberos.initializeClient(service);
  return { client, token: Buffer.from(await client.step(''), 'base64') };
}

it('logs in by command line with a ticket, as far as the rules allow', async () => {
  const { folder, principals } = await configure();
  const platform = await startPlatform({ principals }, 'single', { secure: true });
  const envOf = (user) => ({
    ...platform.env,
    ENTENTE_CREDENTIALS: join(folder, user),
    ENTENTE_CA_FILE: join(platform.credentials, 'ca.pem'),
  });
  const login = ['login', '--kerberos-service', SERVICE];

  expect(await entente(login, envOf('ada')).ended).toMatchObject({
    status: 0,
    stdout: `logged in as kerberos:ada@${REALM}\n`,
  });
  const created = await entente(['names', 'create', 'ada', '--json'], envOf('ada')).ended;
  expect(JSON.parse(created.stdout)).toMatchObject({ name: 'ada', trustLevel: 4 });
  expect(await entente(login, { ...envOf('mallory'), KRB5CCNAME: mallory }).ended).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(`admits kerberos:mallory@${REALM}`),
  });
});

it('proves itself to the client, and takes a token once', async () => {
  const { exchange } = await startService();
  const { client, token } = await ticketFor(SERVICE);

  const [response, ...rest] = await exchange(token);

  await client.step(response.token.toString('base64'));
  expect([client.contextComplete, rest]).toEqual([true, []]);
  expect(readCredential(response.credential)).toMatchObject({
    principal: `kerberos:ada@${REALM}`,
    name: '',
  });
  await expect(exchange(token)).rejects.toEqual(failsWith('UNAUTHENTICATED', /replay/));
});

it("refuses another service's ticket and what is no ticket, then the address", async () => {
  const { exchange } = await startService({ maxLoginFailures: '4' });
  const { token } = await ticketFor(SERVICE);
  const forHost = (await ticketFor('host@naming.entente.test')).token;

  for (const bad of [forHost, token.subarray(0, 200), Buffer.from('hello'), Buffer.alloc(0)])
    await expect(exchange(bad)).rejects.toEqual(failsWith('UNAUTHENTICATED', /Kerberos token/));
  await expect(exchange(token)).rejects.toEqual(failsWith('RESOURCE_EXHAUSTED', /too many failed/));
  expect(await exchange(token, '192.0.2.2')).toHaveLength(1);
});

it('says when it has no key of its own', async () => {
  const { exchange } = await startService({ kerberosService: 'other' });

  await expect(exchange((await ticketFor(SERVICE)).token)).rejects.toEqual(
    failsWith('FAILED_PRECONDITION', /KRB5_KTNAME/),
  );
});

it('ends silent conversations, and limits how many one address has open', async () => {
  const { clock, open, exchange } = await startService({ maxLoginFailures: '100' });
  const silence = { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) };
  const failures = [];
  for (let count = 0; count < 50; count++)
    open(silence)
      .next()
      .catch((error) => failures.push(error));

  await expect(open(silence).next()).rejects.toEqual(
    failsWith('RESOURCE_EXHAUSTED', /conversations/),
  );
  expect(await exchange((await ticketFor(SERVICE)).token, '192.0.2.2')).toHaveLength(1);
  await expect
    .poll(() => (clock.advance(10_000), failures))
    .toEqual(Array(50).fill(failsWith('UNAUTHENTICATED', /within 10 s/)));
  await expect(open(messages()).next()).rejects.toEqual(
    failsWith('UNAUTHENTICATED', /closed before/),
  );
});

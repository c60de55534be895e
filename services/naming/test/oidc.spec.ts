import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import http from 'node:http';
import https from 'node:https';
import { KeyObject } from 'node:crypto';
import {
  BasicConstraintsExtension,
  SubjectAlternativeNameExtension,
  X509CertificateGenerator,
} from '@peculiar/x509';
import { isMadeUpByAnother, NAMING_SERVICE } from '@entente/contracts';
import { localClient } from '@entente/runtime';
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { expect, it, onTestFinished } from 'vitest';
import { failsWith, HOUR, MINUTE, startOffice, temporaryFile } from './harness.mjs';

const POD = 'system:serviceaccount:shop:till';
const DISCOVERY = '/.well-known/openid-configuration';
const principals = [{ match: 'k8s:system:serviceaccount:shop:*', names: ['till'], trust: 2 }];
const refused = (cause) => failsWith('UNAUTHENTICATED', cause);

/** An OIDC issuer on loopback. A page that is a number is a status. */
async function startIssuer(tls) {
  const issuer = { requests: [], keys: [] };
  const server = (tls ? https : http).createServer({ ...tls }, ({ url, headers }, response) => {
    issuer.requests.push([url, headers.authorization]);
    const page = issuer.pages[url] ?? 404;
    if (typeof page === 'number') response.writeHead(page, { location: '/keys' }).end();
    else response.end(typeof page === 'string' ? page : JSON.stringify(page));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  issuer.url = `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}`;
  issuer.pages = {
    [DISCOVERY]: { issuer: issuer.url, jwks_uri: `${issuer.url}/keys` },
    '/keys': { keys: issuer.keys },
  };
  issuer.addKey = async (alg) => {
    const { publicKey, privateKey } = await generateKeyPair(alg);
    const kid = String(issuer.keys.length);
    issuer.keys.push({ ...(await exportJWK(publicKey)), kid, alg });
    issuer.sign = (claims) => new SignJWT(claims).setProtectedHeader({ alg, kid }).sign(privateKey);
  };
  await issuer.addKey('ES256');
  return issuer;
}

async function start({ tls, settings = () => ({}) } = {}) {
  const issuer = await startIssuer(tls);
  const issuers = [{ name: 'k8s', issuer: issuer.url, audience: 'entente', ...settings(issuer) }];
  const office = await startOffice({ policy: { issuers, principals } });
  const claims = (more) => ({
    iss: issuers[0].issuer,
    aud: ['entente'],
    sub: POD,
    exp: office.clock.now() / 1000 + 600,
    ...more,
  });
  const login = async (more) => office.login({ oidcToken: await issuer.sign(claims(more)) });
  return { issuer, issuers, office, claims, login };
}

async function selfSigned() {
  const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
  const keys = await crypto.subtle.generateKey(algorithm, true, ['sign', 'verify']);
  const certificate = await X509CertificateGenerator.createSelfSigned({
    name: 'CN=issuer',
    keys,
    signingAlgorithm: algorithm,
    notBefore: new Date(Date.now() - HOUR),
    extensions: [
      new BasicConstraintsExtension(true),
      new SubjectAlternativeNameExtension([{ type: 'ip', value: '127.0.0.1' }]),
    ],
  });
  return {
    cert: certificate.toString('pem'),
    key: KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }),
  };
}

it('lets a restarted pod have its name again, finding the keys once', async () => {
  const { issuer, login } = await start();

  const pods = await Promise.all([login(), login()]);
  const before = await pods[0].create('till');

  expect(before.caller).toMatchObject({ principal: `k8s:${POD}`, trustLevel: 2 });
  expect((await pods[1].create('till')).id).toBe(before.id);
  expect(issuer.requests.map(([url]) => url)).toEqual([DISCOVERY, '/keys']);
});

it('says why a token is refused', async () => {
  const { office, claims, login } = await start();
  const nowSeconds = office.clock.now() / 1000;
  for (const [more, cause] of [
    [{ aud: 'other' }, /not for the audience entente/],
    [{ aud: undefined }, /audience/],
    [{ exp: nowSeconds - 61 }, /expired/],
    [{ exp: undefined }, /exp/],
    [{ nbf: nowSeconds + 300 }, /nbf/],
    [{ iss: 'elsewhere' }, /"elsewhere" is not in/],
    [{ iss: undefined }, /no issuer/],
    [{ sub: 'admin' }, /no rule .* admits k8s:admin/],
    [{ sub: [POD] }, /sub/],
    [{ sub: `${POD}\0` }, /control/],
  ])
    await expect(login(more)).rejects.toEqual(refused(cause));

  const signed = (alg, key) =>
    new SignJWT(claims()).setProtectedHeader({ alg, kid: '0' }).sign(key);
  for (const [oidcToken, cause] of [
    ['nonsense', /not a JWT/],
    [new UnsecuredJWT(claims()).encode(), /alg/],
    [await signed('HS256', new Uint8Array(32)), /alg/],
    [
      await signed('ES256', (await generateKeyPair('ES256')).privateKey),
      /not signed by the issuer k8s/,
    ],
  ])
    await expect(office.login({ oidcToken })).rejects.toEqual(refused(cause));
});

it("follows the issuer's keys, without asking it for every unknown one", async () => {
  const { issuer, office, login } = await start({
    settings: ({ url }) => ({ issuer: 'cluster', jwks: `${url}/keys` }),
  });
  await login();
  await issuer.addKey('RS256');

  await expect(login()).rejects.toThrow();
  expect(issuer.requests).toHaveLength(1);
  office.clock.advance(5000);
  await login();
  issuer.keys.pop();
  office.clock.advance(5 * MINUTE);
  await expect(login()).rejects.toEqual(refused(/not signed/));
});

it('uses the last keys for an hour while the issuer is down', async () => {
  const { issuer, office, login } = await start();
  await login();
  issuer.pages['/keys'] = 503;

  office.clock.advance(59 * MINUTE);
  await login();
  office.clock.advance(MINUTE);
  await expect(login()).rejects.toEqual(failsWith('UNAVAILABLE', /status 503/));
  expect(office.context.logs).toContainEqual(
    expect.objectContaining({ issuer: 'k8s', cause: expect.stringMatching(/503/) }),
  );
});

it('says what is wrong with what the issuer serves', async () => {
  const { issuer, office, login } = await start();
  for (const [page, cause] of [
    [302, /status 302/],
    ['<html>', /JSON/],
    [' '.repeat(2 ** 20 + 1), /over \d+ bytes/],
    ['null', /not about the issuer/],
    [{ issuer: issuer.url }, /no jwks_uri/],
    [{ issuer: issuer.url, jwks_uri: 'data:,keys' }, /not an https/],
  ]) {
    issuer.pages[DISCOVERY] = page;
    office.clock.advance(5000);
    await expect(login()).rejects.toEqual(failsWith('UNAVAILABLE', cause));
  }
});

it('trusts the CA file and sends the current bearer token, as Kubernetes needs', async () => {
  const tls = await selfSigned();
  const files = {
    caFile: await temporaryFile('ca.crt', tls.cert),
    tokenFile: await temporaryFile('token', 'first\n'),
  };
  const { issuer, issuers, office, login } = await start({ tls, settings: () => files });

  await login();
  await writeFile(files.tokenFile, 'second');
  office.clock.advance(5 * MINUTE);
  await login();

  expect(issuer.requests.map(([, bearer]) => bearer)).toEqual([
    'Bearer first',
    'Bearer first',
    'Bearer second',
    'Bearer second',
  ]);
  await office.setPolicy({ issuers: [{ ...issuers[0], caFile: undefined }], principals });
  await expect(login()).rejects.toEqual(failsWith('UNAVAILABLE', /certificate/));
});

it.each([
  ['rule', (issuers) => ({ issuers })],
  ['issuer', () => ({ principals: [{ match: '*', names: ['*'] }] })],
])('stops renewing once the %s is gone from the file', async (_, policyFor) => {
  const { issuers, office, login } = await start();
  const pod = await login();
  const parties = [pod, await pod.create('till'), await pod.create('')];

  await office.setPolicy(policyFor(issuers));

  for (const party of parties)
    await expect(party.renew()).rejects.toEqual(failsWith('PERMISSION_DENIED', /no rule/));
});

it("puts a pod in its namespace's space while that exists, and never in the default", async () => {
  const { issuers, office, login } = await start();
  await office.setPolicy({
    issuers,
    principals: [{ match: 'k8s:system:serviceaccount:*:*', space: '$1' }],
  });
  const { setSpaces } = localClient(NAMING_SERVICE, office.service.handlers, {
    rights: { setSpaces: true },
  });
  await expect(login()).rejects.toEqual(refused(/the space shop, which does not exist/));
  await expect(login({ sub: 'system:serviceaccount:default:till' })).rejects.toEqual(
    refused(/no rule/),
  );

  await setSpaces({ spaces: [{ name: 'shop', id: 'one', number: 1 }], lastNumber: 1 });
  const pod = await login();
  // From a replica that read the list before the space was made.
  await setSpaces({ spaces: [], lastNumber: 0 });
  expect((await pod.renew()).space).toEqual({ name: 'shop', id: 'one' });

  await setSpaces({ spaces: [], lastNumber: 1 });
  await expect(pod.renew()).rejects.toEqual(refused(/not bound/));
});

it('takes a token at the doors only for their audience, and never for a login', async () => {
  const { issuer, office, claims, login } = await start();
  const atDoor = async (aud) =>
    office.api.checkBearer({ token: await issuer.sign(claims({ aud })) });

  expect((await atDoor('entente-door')).pass).toMatchObject({
    principal: `k8s:${POD}`,
    trustLevel: 2,
    allowsGrpc: false,
  });
  expect((await atDoor('entente')).refusal).toMatch(/not for the audience entente-door/);
  expect((await atDoor(['entente', 'entente-door'])).refusal).toMatch(/which logs in/);
  await expect(login({ aud: 'entente-door' })).rejects.toEqual(refused(/audience entente$/));
  expect((await office.api.listIssuers({})).issuers).toEqual([
    {
      name: 'k8s',
      issuer: issuer.url,
      discovery: issuer.url + DISCOVERY,
      audience: 'entente-door',
    },
  ]);
});

it('gives each principal one name at the doors, which nobody can take', async () => {
  const aud = 'https://agents.example.org/mcp';
  const { issuer, office, claims } = await start({ settings: () => ({ doorAudience: aud }) });
  const atDoor = async (sub) =>
    office.api.checkBearer({ token: await issuer.sign(claims({ aud, sub })) });
  const trust = office.watch('watchTrust');

  const { pass } = await atDoor(POD);

  expect((await atDoor(POD)).pass).toMatchObject({ name: pass.name, holderId: pass.holderId });
  expect((await atDoor(POD.replace('till', 'TILL'))).pass.name).not.toBe(pass.name);
  expect((await atDoor('stranger')).refusal).toMatch(/no rule/);
  expect(isMadeUpByAnother(pass.name, office.admin.id)).toBe(true);
  await expect(office.admin.create(pass.name)).rejects.toEqual(failsWith('INVALID_ARGUMENT'));
  await office.admin.api.revokeName({ principal: pass.principal });
  await expect.poll(trust.ids).toContain(pass.holderId);
});

it("lets a door's token into its rule's space with no role, not over gRPC, and until it expires", async () => {
  const { issuer, issuers, office, claims } = await start();
  const rule = { match: 'k8s:system:serviceaccount:*:*', space: '$1', admin: true };
  await office.setPolicy({ issuers, principals: [rule] });
  const space = { name: 'shop', id: 'shop-1' };
  const keeper = localClient(NAMING_SERVICE, office.service.handlers, {
    rights: { setSpaces: true },
  });
  await keeper.setSpaces({ spaces: [{ ...space, number: 1 }], lastNumber: 1 });
  const gate = await office.gate();
  const bearer = await issuer.sign(claims({ aud: 'entente-door' }));

  const caller = await gate.admitBearer(bearer, '192.0.2.7');

  expect(caller).toMatchObject({ principal: `k8s:${POD}`, space, roles: [] });
  expect(await gate.issuers()).toMatchObject([{ issuer: issuer.url }]);
  await expect(gate.authenticate({ bearer }, '/any/Call')).rejects.toEqual(refused(/API key/));
  const cuts = [];
  onTestFinished(gate.watch(caller, (error) => cuts.push(error)));
  await office.inTime(() => cuts).toEqual([refused(/OIDC token has expired/)]);
  await expect(gate.admitBearer(bearer, '192.0.2.7')).rejects.toEqual(refused(/expired/));
});

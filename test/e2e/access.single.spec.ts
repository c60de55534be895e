import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  CREDENTIAL_HEADERS,
  DIRECTORY_SERVICE,
  NAMING_SERVICE,
  SPACES_SERVICE,
  TRANSPORT_SERVICE,
} from '@entente/contracts';
import { createKeyProof, generateKey, readCredential, signRequest } from '@entente/identity';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Deployment } from '../support/deployment.js';
import { ROOT } from '../support/programs.js';
import { headersOf, RawCaller } from '../support/raw-caller.js';
import { ACCESS_TABLE, isOpenToApiKeys } from './access-table.js';

const protos = readdirSync(join(ROOT, 'proto'), { recursive: true }).filter(
  (file) =>
    // The authoriser is the user's to serve.
    file.endsWith('.proto') && !file.endsWith('authoriser.proto'),
);
const RPCS = protos.flatMap((file) => {
  const text = readFileSync(join(ROOT, 'proto', file), 'utf8');
  const service = /^service (\w+)/m.exec(text)?.[1];
  const packageName = /^package (.*);/m.exec(text)[1];
  return [...text.matchAll(/((?: *\/\/.*\n)*) *rpc (\w+)/g)].map(([, comment, rpc]) => ({
    id: `${service}/${rpc}`,
    path: `/${packageName}.${service}/${rpc}`,
    comment,
  }));
});

let deployment, raw, admin, expired, revoked, redAdmin, blueAdmin, adminsKey;
let agents = 0;

async function connectAsAdmin() {
  const { data, grpcPort } = deployment.transports[0].settings;
  raw?.close();
  raw = new RawCaller(grpcPort, readFileSync(join(data, 'admin/ca.pem')));
  admin = await raw.logIn({
    platformSecret: {
      holder: 'admin',
      secret: readFileSync(join(data, 'admin/secret'), 'utf8').trim(),
    },
  });
}

/** `let in` stands for any answer but a refusal of the caller, be it of the call or of its one item. */
async function outcome(path, request, headers) {
  const code = await raw.call(path, request, headers).then(
    (response) => (response?.results?.[0]?.refusal ?? response?.results?.[0]?.fault)?.code,
    (error) => error.code,
  );
  return [
    'UNAUTHENTICATED',
    'PERMISSION_DENIED',
    'UNAVAILABLE',
    'INTERNAL',
    'UNIMPLEMENTED',
  ].includes(code)
    ? code
    : 'let in';
}

const createApiKey = (by, name, allowsGrpc) =>
  raw.callAs(by, NAMING_SERVICE, 'CreateApiKey', { name, allowsGrpc });
const bearer = (key) => ({ authorization: `Bearer ${key}` });

async function setScene(by = admin) {
  const name = `agent-${++agents}`;
  const party = await raw.createAgent(by, name);
  const transport = (rpc, request) => raw.callAs(party, TRANSPORT_SERVICE, rpc, request);
  await transport('SendMessage', { envelope: { performative: 'tell', receiver: name } });
  const { inboxId } = await transport('PullMessages', { agent: name });
  await transport('SettleMessages', {
    settlements: [{ inboxId, positions: [1], outcome: 'OUTCOME_REJECT' }],
  });
  const [{ id: deadLetterId }] = (await transport('ListDeadLetters')).deadLetters;
  const { delegation } = await raw.callAs(party, NAMING_SERVICE, 'Delegate', {
    to: 'third',
    permissions: ['send'],
  });
  await raw.callAs(party, DIRECTORY_SERVICE, 'RegisterDescription', { description: { name } });
  const keyProof = () => createKeyProof(generateKey(), 'name', name, Date.now());
  const { key, apiKey } = await createApiKey(party, name, false);
  return {
    owner: { ...readCredential(party.credential), ...party },
    inboxId,
    deadLetterId,
    delegation,
    keyProof,
    doorKey: key,
    apiKeyId: apiKey.id,
  };
}

async function createSpaceWithAdmin(space) {
  await raw.callAs(admin, SPACES_SERVICE, 'CreateSpace', { name: space });
  const { token } = await raw.callAs(
    { ...admin, callsIn: space },
    NAMING_SERVICE,
    'CreateJoinToken',
    {
      principal: 'boss',
    },
  );
  const boss = await raw.logIn({ joinToken: token });
  await raw.createAgent(boss, 'third');
  return boss;
}

function tampered({ key, credential }) {
  const [header, claims, signature] = credential.split('.');
  const raised = { ...JSON.parse(Buffer.from(claims, 'base64url')), roles: ['admin', 'service'] };
  return {
    key,
    credential: [header, Buffer.from(JSON.stringify(raised)).toString('base64url'), signature].join(
      '.',
    ),
  };
}

beforeAll(async () => {
  deployment = await Deployment.create({
    shape: 'single',
    settings: { secure: true, maxLoginFailures: 1000 },
  });
  await deployment.start({ credentialLifetime: '3s' });
  await connectAsAdmin();
  expired = admin;
  await deployment.stop();
  const principals = join(deployment.transports[0].settings.data, 'principals.json');
  const rules = ['red', 'blue'].map((space) => ({ match: 'token:boss', space, admin: true }));
  writeFileSync(principals, JSON.stringify({ principals: rules }));
  await deployment.start({ principals });
  await connectAsAdmin();
  await raw.createAgent(admin, 'third');
  revoked = await raw.createAgent(admin, 'revoked');
  await raw.callAs(admin, NAMING_SERVICE, 'RevokeName', { name: 'revoked' });
  // The name is the administrator's own, so its credential would have that role.
  const keyProof = await createKeyProof(generateKey(), 'name', 'root', Date.now());
  await raw.callAs(admin, NAMING_SERVICE, 'CreateName', { name: 'root', keyProof });
  adminsKey = (await createApiKey(admin, 'root', true)).key;
  redAdmin = await createSpaceWithAdmin('red');
  blueAdmin = await createSpaceWithAdmin('blue');
});

afterAll(async () => {
  raw?.close();
  await deployment?.remove();
});

it('has a row in the table, and a caller in the comment, for every RPC in the protos', () => {
  expect(Object.keys(ACCESS_TABLE).sort()).toEqual(RPCS.map(({ id }) => id).sort());
  expect(
    RPCS.filter(({ comment }) => !/\/\/ Caller: \w/.test(comment)).map(({ id }) => id),
  ).toEqual([]);
});

describe('in secure mode', () => {
  it('says what is wrong with a credential, and logs it with no token', async () => {
    const why = (party) => () =>
      raw.callAs(party, TRANSPORT_SERVICE, 'ListGroups').catch(({ message }) => message);
    await expect.poll(why(expired)).toBe('the credential has expired');
    await expect.poll(why(revoked)).toBe('the name revoked has been released or revoked');
    await expect.poll(why(tampered(admin))).toBe('the signature on the credential is wrong');
    await expect
      .poll(() => deployment.logs())
      .toContainEqual(
        expect.objectContaining({
          audit: true,
          method: 'ListGroups',
          reason: 'the credential has expired',
        }),
      );
    expect(deployment.stderr()).not.toContain('eyJ');
  });

  it.each(RPCS)('$id lets in only whom the table says', async ({ id, path }) => {
    const [allowed, requestFor = () => ({})] = ACCESS_TABLE[id];
    const scene = await setScene();
    const attempt = async (headers) => outcome(path, await requestFor(scene), await headers);
    const rightful = /admin|login/.test(allowed) ? admin : scene.owner;
    const once = await headersOf(rightful, path);
    const grpcKey = bearer((await createApiKey(scene.owner, scene.owner.name, true)).key);
    const ofOther = attempt(headersOf(await raw.createAgent(admin, `other-${agents}`), path));

    const outcomes = {
      "another agent's": await ofOther,
      none: await attempt({ 'entente-service': 'gateway' }),
      expired: await attempt(headersOf(expired, path)),
      revoked: await attempt(headersOf(revoked, path)),
      tampered: await attempt(headersOf(tampered(rightful), path)),
      'without its key': await attempt(headersOf({ ...rightful, key: generateKey() }, path)),
      'without a proof': await attempt({ [CREDENTIAL_HEADERS.credential]: rightful.credential }),
      "with another call's proof": await attempt(headersOf(rightful, '/another/Call')),
      'a key for the doors': await attempt(bearer(scene.doorKey)),
      'a guessed key': await attempt({ authorization: `${grpcKey.authorization}0` }),
      "an administrator's key": await attempt(bearer(adminsKey)),
      "the owner's key": await attempt(grpcKey),
      rightful: await attempt(once),
      replayed: await attempt(once),
    };

    const expected = Object.fromEntries(
      Object.keys(outcomes).map((kind) => [kind, 'UNAUTHENTICATED']),
    );
    // A call that anyone may make pays no heed to credentials. An empty login fails on its own account.
    if (allowed === 'replica') for (const kind in expected) expected[kind] = 'PERMISSION_DENIED';
    else if (allowed === 'anyone')
      for (const kind in expected)
        expected[kind] = /Login|Renew/.test(id) ? outcomes.none : 'let in';
    else {
      expected["another agent's"] = allowed === 'any credential' ? 'let in' : 'PERMISSION_DENIED';
      expected.rightful = allowed === 'service' ? 'PERMISSION_DENIED' : 'let in';
      const keyFor = (...kinds) =>
        kinds.includes(allowed) && isOpenToApiKeys(id) ? 'let in' : 'PERMISSION_DENIED';
      expected["an administrator's key"] = keyFor('any credential');
      expected["the owner's key"] = keyFor('any credential', 'owner');
    }
    expect(outcomes).toEqual(expected);
  });
});

describe('in a space', () => {
  // The rest pay no heed to credentials.
  const guarded = RPCS.filter(({ id }) => !['anyone', 'replica'].includes(ACCESS_TABLE[id][0]));

  let blueAgent, defaultAgent, blueKey;
  beforeAll(async () => {
    blueAgent = await raw.createAgent(blueAdmin, 'outsider');
    blueKey = (await createApiKey(blueAgent, 'outsider', true)).key;
    defaultAgent = await raw.createAgent(admin, 'outsider');
  });

  it.each(guarded)('$id lets in nobody from another', async ({ id, path }) => {
    const [allowed, requestFor = () => ({})] = ACCESS_TABLE[id];
    const scene = await setScene(redAdmin);
    const byKey = async (key) =>
      outcome(path, await requestFor(scene), { ...bearer(key), 'entente-space': 'red' });
    const attempt = async (party, callsIn) =>
      outcome(path, await requestFor(scene), await headersOf({ ...party, callsIn }, path));

    const fromOutside = {
      "another's agent": await attempt(blueAgent, 'red'),
      "another's API key": await byKey(blueKey),
      "the API key of the platform's administrator": await byKey(adminsKey),
      'an agent of the default': await attempt(defaultAgent, 'red'),
      "another's administrator": await attempt(blueAdmin, 'red'),
      'its administrator, in the default': await attempt(redAdmin, 'default'),
      'its administrator, in one that does not exist': await attempt(redAdmin, 'absent'),
    };
    const fromInside = await attempt(/admin|login/.test(allowed) ? redAdmin : scene.owner);

    expect(fromOutside).toEqual(
      Object.fromEntries(Object.keys(fromOutside).map((kind) => [kind, 'PERMISSION_DENIED'])),
    );
    const isPlatforms = allowed === 'service' || allowed === 'platform admin';
    expect(fromInside).toBe(isPlatforms ? 'PERMISSION_DENIED' : 'let in');
  });

  it("finds another's credential, delegation and signed request worthless", async () => {
    const { owner, delegation } = await setScene(redAdmin);
    const naming = (party, rpc, request) => raw.callAs(party, NAMING_SERVICE, rpc, request);
    const { id } = await naming(owner, 'CreateOneTimeId');
    const signed = {
      credential: owner.credential,
      signedRequest: await signRequest(owner.key, id, 'pay'),
    };
    for (const outsider of [blueAdmin, admin]) {
      expect(await naming(outsider, 'Verify', signed)).toMatchObject({
        verdict: 'VERDICT_OTHER_SPACE',
      });
      await expect(naming(outsider, 'RevokeDelegation', { delegation })).rejects.toThrow(
        'another space',
      );
      await expect(naming(outsider, 'RevokeName', { name: owner.name })).rejects.toThrow(
        'no verifiable name',
      );
      await expect(naming(outsider, 'RevokeName', { principal: owner.principal })).rejects.toThrow(
        'has no names',
      );
      const { names } = await naming(outsider, 'ListNames');
      expect(names.map(({ name }) => name)).not.toContain(owner.name);
    }
    const path = `/${TRANSPORT_SERVICE}/ListGroups`;
    const asDelegate = async (by) => {
      const keyProof = await createKeyProof(owner.key, 'name', 'third', Date.now());
      const { token } = await naming(by, 'CreateJoinToken', {
        principal: 'third',
        names: ['third'],
      });
      const third = await naming(await raw.logIn({ joinToken: token }), 'CreateName', {
        name: 'third',
        keyProof,
      });
      const headers = await headersOf({ key: owner.key, credential: third.credential }, path);
      return outcome(path, {}, { ...headers, [CREDENTIAL_HEADERS.delegation]: delegation });
    };
    expect([await asDelegate(redAdmin), await asDelegate(blueAdmin)]).toEqual([
      'let in',
      'UNAUTHENTICATED',
    ]);
    expect(await naming(redAdmin, 'Verify', signed)).toMatchObject({ verdict: 'VERDICT_VALID' });
  });
});

import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  CREDENTIAL_HEADERS,
  DIRECTORY_SERVICE,
  NAMING_SERVICE,
  TRANSPORT_SERVICE,
} from '@entente/contracts';
import { createKeyProof, generateKey, readCredential } from '@entente/identity';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Deployment } from '../support/deployment.js';
import { ROOT } from '../support/programs.js';
import { headersOf, RawCaller } from '../support/raw-caller.js';
import { ACCESS_TABLE } from './access-table.js';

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

let deployment, raw, admin, expired, revoked;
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

async function setScene() {
  const name = `agent-${++agents}`;
  const party = await raw.createAgent(admin, name);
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
  return {
    owner: { ...readCredential(party.credential), ...party },
    inboxId,
    deadLetterId,
    delegation,
    keyProof,
  };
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
  await deployment.start();
  await connectAsAdmin();
  await raw.createAgent(admin, 'third');
  revoked = await raw.createAgent(admin, 'revoked');
  await raw.callAs(admin, NAMING_SERVICE, 'RevokeName', { name: 'revoked' });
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
    const rightful = allowed === 'admin' ? admin : scene.owner;
    const once = await headersOf(rightful, path);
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
    }
    expect(outcomes).toEqual(expected);
  });
});

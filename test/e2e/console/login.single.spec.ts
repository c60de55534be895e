import { connect } from '@entente/agent';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { ConsoleClient } from '../../support/console-client.js';
import { Deployment } from '../../support/deployment.js';
import { entente } from '../../support/programs.js';

let platform;
beforeAll(async () => {
  platform = await Deployment.create({ secure: true });
  await platform.start();
});
afterAll(() => platform.remove());

async function run(...args) {
  const { stdout, stderr, status } = await entente([...args, '--json'], platform.env).ended;
  if (status !== 0) throw new Error(stderr);
  return JSON.parse(stdout);
}

async function ticketFor(client, ...args) {
  return (await run('console', '--url', client.url, ...args)).url.split('#login=')[1];
}

async function loggedIn(...args) {
  const client = new ConsoleClient(platform);
  await client.call('logIn', { ticket: await ticketFor(client, ...args) });
  return client;
}

const codeOf = async (answer) => (await answer).failure?.code;

it('answers no call without a session', async () => {
  const client = new ConsoleClient(platform);
  const calls = [
    'getStatus',
    'getBacklog',
    'listAgents',
    'getAgent',
    'getRecords',
    'controlAgent',
    'listCommitments',
    'getCommitment',
    'listDeadLetters',
    'getDeadLetter',
    'replayDeadLetters',
    'dropDeadLetters',
    'listDenials',
    'getTask',
    'trySkill',
    'getDoorways',
    'listSpaces',
    'watchTraffic',
    'sendMessage',
  ];
  for (const name of calls) expect(await codeOf(client.call(name))).toBe('UNAUTHENTICATED');
  expect(await codeOf(client.call('logIn', { token: 'entente_join_wrong', name: '' }))).toBe(
    'UNAUTHENTICATED',
  );
});

it('takes a link once, logs no secret, and leaves nothing behind after logging out', async () => {
  const client = new ConsoleClient(platform);
  const before = await run('names', 'list');
  const ticket = await ticketFor(client);
  const { headers } = (await client.request('/api/logIn', JSON.stringify({ ticket }))).resume();
  const [cookie, ...attributes] = headers['set-cookie'][0].split('; ');
  expect(attributes).toEqual(expect.arrayContaining(['Secure', 'HttpOnly', 'SameSite=Strict']));
  expect(await codeOf(client.call('logIn', { ticket }))).toBe('UNAUTHENTICATED');

  client.cookie = cookie;
  expect(await client.call('getStatus')).toMatchObject({
    caller: { principal: 'admin' },
    maySeeTraffic: true,
  });
  const watch = await client.watch();
  await client.call('logOut');
  client.cookie = cookie;

  expect(await codeOf(client.call('getStatus'))).toBe('UNAUTHENTICATED');
  expect(await watch.ended).toMatchObject({ code: 'UNAUTHENTICATED' });
  expect(await run('names', 'list')).toEqual(before);
  expect(platform.stderr()).toContain('logged in to the console');
  for (const secret of [ticket, cookie.split('=')[1]])
    expect(platform.stderr()).not.toContain(secret);
});

it('shows a caller what the services let it see, until it is revoked', async () => {
  const [boss, clerk] = await Promise.all(
    ['boss', 'clerk'].map((name) => connect({ ...platform.access, name })),
  );
  onTestFinished(() => Promise.all([boss.close(), clerk.close()]));
  await boss.send({
    performative: 'request',
    receiver: 'clerk',
    replyWith: 'q1',
    content: 'private',
  });
  const { token } = await run('names', 'token', 'shop', '--names', 'till');
  const till = new ConsoleClient(platform);
  await till.call('logIn', { token, name: 'till' });
  const admin = await loggedIn();
  const owed = { show: 'all', party: '', pageToken: '' };
  const search = { search: 'clerk', offset: 0, limit: 5 };
  const sent = (client, text) => client.call('sendMessage', { text, waitMs: 0 });

  expect(await till.call('getStatus')).toMatchObject({
    caller: { name: 'till' },
    maySeeTraffic: false,
  });
  const sniffed = await till.watch();
  expect([await sniffed.ended, sniffed.messages]).toMatchObject([
    { code: 'PERMISSION_DENIED' },
    [],
  ]);
  expect((await admin.call('listCommitments', owed)).items).toMatchObject([{ debtor: 'clerk' }]);
  expect((await till.call('listCommitments', owed)).items).toEqual([]);
  expect((await admin.call('listAgents', search)).agents).toMatchObject([
    { waiting: 1, isVerified: true },
  ]);
  expect((await till.call('listAgents', search)).agents[0]).not.toHaveProperty('waiting');
  expect(await codeOf(till.call('controlAgent', { name: 'clerk', command: 'suspend' }))).toBe(
    'PERMISSION_DENIED',
  );
  expect(await codeOf(till.call('listDeadLetters', { agent: 'clerk', pageToken: '' }))).toBe(
    'PERMISSION_DENIED',
  );
  expect(await codeOf(sent(till, '(tell :sender boss :receiver clerk)'))).toBe('PERMISSION_DENIED');
  expect(await sent(till, '(tell :receiver clerk)')).toMatchObject({ kind: 'sent', from: 'till' });

  await run('names', 'revoke', 'till');
  await expect.poll(() => codeOf(till.call('getStatus'))).toBe('UNAUTHENTICATED');
});

it("acts as one of the caller's names, which outlasts the session", async () => {
  const client = await loggedIn('--as', 'ada');
  expect((await client.call('getStatus')).caller).toEqual({ principal: 'admin', name: 'ada' });
  await client.call('logOut');
  expect(await run('names', 'show', 'ada')).toMatchObject({ name: 'ada' });
});

it("stops a visitor's bad tokens short of the naming service's limit, and still takes a link", async () => {
  const client = new ConsoleClient(platform);
  const logIn = (token) => client.call('logIn', { token, name: '' });
  expect((await logIn('x'.repeat(70_000))).failure.message).toMatch(/at most 64 KiB/);
  for (let n = 0; n < 5; n++) await logIn('entente_join_wrong');

  expect((await logIn('entente_join_wrong')).failure.message).toMatch(/from your address/);
  expect((await (await loggedIn()).call('getStatus')).caller.principal).toBe('admin');
});

it('renews its credential by itself, and ends a session in time', async () => {
  await platform.stop();
  await platform.start({ credentialLifetime: '3s', consoleSession: '5s' });
  const client = await loggedIn();
  await expect
    .poll(() => client.call('getBacklog'), { interval: 200 })
    .toMatchObject({
      failure: { message: 'log in to use the console' },
    });
  expect(platform.stderr()).not.toContain('the credential has expired');
});

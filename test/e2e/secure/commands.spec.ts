import { readdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { openConnection } from '@entente/client';
import { expect, it, onTestFinished } from 'vitest';
import { entente } from '../../support/programs.js';
import { newPath, securePlatform } from './support.js';

const platform = securePlatform();

const runWith =
  (env) =>
  (...args) =>
    entente(args, env()).ended;
const admin = runWith(() => platform.deployment.env);
const userOf = (folder) => runWith(() => ({ ENTENTE_CREDENTIALS: folder }));
const json = async (ended) => JSON.parse((await ended).stdout);
const failure = (status, cause) => ({ status, stderr: expect.stringMatching(cause) });

async function handOut(name) {
  const out = await newPath();
  await admin('names', 'create', name, '--principal', name, '--out', out);
  return { run: userOf(out), out };
}

it('logs in by the command that comes with a join token, after which the folder is enough', async () => {
  const folder = await newPath();
  const user = userOf(folder);
  const { stdout } = await admin('names', 'token', 'ann', '--names', 'ann,ann-*');
  const [, token, words] = /^ENTENTE_JOIN_TOKEN=(\S+) entente (login .*)\n$/.exec(stdout);
  const places = { 'ca.pem': platform.reach().caFile, '~/.entente': folder };
  const login = () =>
    entente(
      words.split(' ').map((word) => places[word] ?? word),
      { ENTENTE_JOIN_TOKEN: token },
    ).ended;

  expect(await login()).toMatchObject({ status: 0, stdout: 'logged in as token:ann\n' });

  expect(await login()).toMatchObject(failure(1, /join token/));
  expect(await json(user('names', 'create', 'ann', '--json'))).toMatchObject({
    principal: 'token:ann',
  });
  await admin('send', '(tell :receiver ann :content "hi")');
  expect(await json(user('listen', '--as', 'ann', '--count', '1', '--json'))).toMatchObject({
    content: 'hi',
    origin: { trust: 'verified' },
  });
  expect(await user('sniff')).toMatchObject(failure(1, /only an administrator/));
  await user('names', 'create', 'ann-2', '--base', 'ann');
  expect(await user('names', 'release', 'ann-3')).toMatchObject(failure(1, /ann-3/));
  expect((await json(user('names', 'release', 'ann', '--json'))).ended.sort()).toEqual([
    'ann',
    'ann-2',
  ]);
  expect((await readdir(folder)).sort()).toEqual(['ca.pem', 'login.json', 'platform.json']);
});

it('logs in with a secret or a join token from a file', async () => {
  const { server, naming, caFile, joinToken } = await platform.invite('bob');
  const tokenFile = await newPath('token');
  await writeFile(tokenFile, `${joinToken}\n`);
  const login = async (folder, ...args) =>
    userOf(folder)(
      'login',
      '--server',
      server,
      '--naming',
      naming,
      '--ca-file',
      caFile,
      '--json',
      ...args,
    );

  // The token is not spent on a login that could not be kept.
  expect(await login(join(tokenFile, 'folder'), '--join-token-file', tokenFile)).toMatchObject(
    failure(1, /credentials in .*not a directory/),
  );
  expect(await json(login(await newPath(), '--join-token-file', tokenFile))).toMatchObject({
    principal: 'token:bob',
    roles: [],
  });
  expect(
    await json(login(await newPath(), '--secret-file', join(dirname(caFile), 'secret'))),
  ).toMatchObject({ roles: ['admin'] });
});

it('hands out, shows, lists, verifies and revokes a name, and watches all that', async () => {
  const watcher = entente(['names', 'watch', '--json'], platform.deployment.env);
  await expect.poll(() => watcher.output.stderr).toContain('watching');
  const { run } = await handOut('cy');
  const { credential, ...own } = await json(run('names', 'show', '--json'));

  expect(own).toMatchObject({
    name: 'cy',
    principal: 'token:cy',
    publicKeys: [{ crv: 'Ed25519' }],
  });
  expect(await json(admin('names', 'list', '--principal', 'token:cy', '--json'))).toMatchObject([
    { name: 'cy', id: own.id },
  ]);
  expect((await admin('names', 'rotate-keys')).status).toBe(0);
  expect((await admin('names', 'verify', credential)).stdout).toMatch(/^valid: cy of token:cy/);
  expect((await admin('names', 'revoke', 'cy')).stdout).toBe('revoked cy\n');

  const verified = await admin('names', 'verify', credential, '--json');
  expect(verified.status).toBe(1);
  expect(await json(verified)).toMatchObject({ verdict: 'ended' });
  expect(await run('listen', '--as', 'cy')).toMatchObject(failure(1, /credential of cy.*revoked/));
  await expect.poll(() => watcher.output.stdout).toMatch(/"created".*"cy".*\n.*"revoked".*"cy"/);
  watcher.child.kill('SIGINT');
  expect(await watcher.ended).toMatchObject({ status: 0 });
});

it('delegates, and ends the delegation', async () => {
  const [boss, clerk] = await Promise.all([handOut('boss'), handOut('clerk')]);
  const delegation = (
    await boss.run('names', 'delegate', 'clerk', '--permissions', 'send')
  ).stdout.trim();
  const send = () => clerk.run('send', '(tell :receiver boss)', '--delegation', delegation);

  expect(await send()).toMatchObject({ status: 0 });

  expect(await json(boss.run('inboxes', 'peek', 'boss', '--json'))).toMatchObject([
    { sender: 'boss', origin: { delegates: ['clerk'] } },
  ]);
  expect((await boss.run('names', 'undelegate', delegation)).status).toBe(0);
  await expect.poll(send).toMatchObject(failure(1, /revoked/));
});

it('prints headers that are good for one call', async () => {
  const { stdout } = await admin('names', 'headers', 'ListGroups');
  const headers = Object.fromEntries(
    [...stdout.matchAll(/-H (\S+):(\S+)/g)].map((one) => one.slice(1)),
  );
  const { server, ca } = platform.deployment;
  const { transport, close } = openConnection(server, { tls: { ca }, sign: async () => headers });
  onTestFinished(close);

  expect(await transport.listGroups({})).toMatchObject({ groups: [] });
  await expect(transport.listGroups({})).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
});

it.each([
  [/give one of --join-token/, ['login']],
  [/needs --out/, ['names', 'create', 'x', '--principal', 'p']],
  [/name or --principal/, ['names', 'revoke']],
  [/--as NAME/, ['names', 'delegate', 'x', '--permissions', 'send']],
  [/no method Nothing/, ['names', 'headers', 'Nothing']],
])('exits with 2, naming the cause %s', async (cause, args) => {
  expect(await admin(...args)).toMatchObject(failure(2, cause));
});

import { cp, mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { connect } from '@entente/agent';
import { createAuthority } from '@entente/runtime';
import { describe, expect, it } from 'vitest';
import { freePort } from '../../support/free-port.js';
import { node } from '../../support/programs.js';
import { agentWith, inboxOf, newPath, securePlatform } from './support.js';

const platform = securePlatform();

const agentOf = async (name, options = {}) =>
  agentWith({ ...(await platform.invite(name)), name, ...options });

describe('connecting', () => {
  it('logs in, takes the name, and shows receivers who sent', async () => {
    const mail = await inboxOf(await platform.agent('desk'));
    const access = await platform.invite('ann');

    for (const name of ['ann', undefined])
      await (await agentWith({ ...access, name })).send({ receiver: 'desk' });

    const verified = { trust: 'verified', principal: 'token:ann', delegates: [] };
    await expect
      .poll(() => mail.map(({ origin }) => origin))
      .toMatchObject([
        { ...verified, agent: 'ann', trustLevel: expect.any(Number) },
        { ...verified, agent: expect.stringMatching(/^anon-/) },
      ]);
  });

  it('needs no naming service for a name that its folder has', async () => {
    const credentials = await newPath();
    await (await agentOf('bea', { credentials })).send({ receiver: 'bea', content: 'kept' });

    const naming = `127.0.0.1:${await freePort()}`;
    const mail = await inboxOf(
      await agentWith({ ...platform.reach(), naming, credentials, name: 'BEA' }),
    );

    await expect.poll(() => mail).toMatchObject([{ text: 'kept' }]);
  });

  it('keeps the name and its mail when its key is lost', async () => {
    const credentials = await newPath();
    await (await agentOf('cy', { credentials })).send({ receiver: 'cy', content: 'kept' });
    await rm(join(credentials, 'cy.name.json'));

    const mail = await inboxOf(await agentWith({ ...platform.reach(), credentials, name: 'cy' }));

    await expect.poll(() => mail).toMatchObject([{ text: 'kept' }]);
  });

  it('spends one join token, and binds one key, for processes that start together', async () => {
    const access = { ...(await platform.invite('pool')), credentials: await newPath() };
    const program = `import { connect } from 'entente';
      await (await connect({ ...${JSON.stringify(access)}, name: 'pool', shared: true })).close();`;

    const workers = [1, 2, 3].map(() => node(['--input-type=module', '-e', program]).ended);

    for (const ended of await Promise.all(workers))
      expect(ended).toMatchObject({ status: 0, stderr: '' });
    const { name } = await (await platform.admin()).getName({ name: 'pool' });
    expect(name.publicKeys).toHaveLength(1);
    expect((await readdir(access.credentials)).sort()).toEqual([
      'ca.pem',
      'login.json',
      'platform.json',
      'pool.name.json',
    ]);
  });

  it("calls with a folder's only name if it has no login", async () => {
    const [full, handed] = [await newPath(), await newPath()];
    const mail = await inboxOf(await agentOf('dot', { credentials: full }));
    await mkdir(handed);
    await cp(join(full, 'dot.name.json'), join(handed, 'dot.name.json'));
    const access = { ...platform.reach(), credentials: handed };

    await (await agentWith(access)).send({ receiver: 'dot' });

    await expect.poll(() => mail).toMatchObject([{ origin: { principal: 'token:dot' } }]);
    await expect(connect({ ...access, name: 'dot-2' })).rejects.toThrow(
      'no key for the name dot-2',
    );
  });

  it('says what is wrong with its configuration', async () => {
    const [otherCa, notPem] = [await newPath('ca.pem'), await newPath('ca.pem')];
    await writeFile(otherCa, (await createAuthority()).cert);
    await writeFile(notPem, 'text');
    const { access } = platform.deployment;
    const stranger = platform.reach();
    const cases = [
      [{ server: access.server }, /--secure, set ENTENTE_CREDENTIALS/],
      [stranger, /nothing to log in with; run "entente login"/],
      [{ ...stranger, joinToken: 'wrong' }, /join token/],
      [{ ...stranger, tokenFile: await newPath() }, /cannot read the token file/],
      [{ ...access, caFile: otherCa }, /no secure connection.*authority/],
      [{ ...access, caFile: notPem }, /holds no PEM certificate/],
      [{ ...access, serverName: 'another.example' }, /no secure connection.*another\.example/],
      [{ ...access, delegation: 'text' }, /delegation is malformed/],
      [{ ...(await platform.invite('eve')), name: 'desk-2' }, /eve.*desk-2/],
    ];

    for (const [options, cause] of cases) await expect(connect(options)).rejects.toThrow(cause);
  });
});

it('stops when its name is revoked, and only a new run takes the name again', async () => {
  const errors = [];
  const access = { ...(await platform.invite('fay')), credentials: await newPath(), name: 'fay' };
  const agent = await agentWith({ ...access, onError: (error) => errors.push(error) });
  await agent.start();
  const admin = await platform.admin();
  const { name: first } = await admin.getName({ name: 'fay' });

  await admin.revokeName({ name: 'fay' });

  const cause = { code: 'UNAUTHENTICATED', message: expect.stringMatching(/^stopped: .*revoked/) };
  expect(await agent.closed).toMatchObject(cause);
  expect(errors).toMatchObject([cause]);
  await expect(admin.getName({ name: 'fay' })).rejects.toMatchObject({ code: 'NOT_FOUND' });
  await agentWith(access);
  expect((await admin.getName({ name: 'fay' })).name.id).not.toBe(first.id);
});

describe('a delegate', () => {
  it('sends as the delegator, passes on no more than it has, and stops when that is revoked', async () => {
    const mail = await inboxOf(await platform.agent('bank'));
    const boss = await agentOf('boss');
    const [clerk, temp] = [await platform.invite('clerk'), await platform.invite('temp')];
    await agentWith({ ...clerk, name: 'clerk' });
    await agentWith({ ...temp, name: 'temp' });
    const first = await boss.delegate({ to: 'clerk', permissions: ['send'], depth: 1 });
    const asClerk = await agentWith({ ...clerk, delegation: first });
    const second = await asClerk.delegate({ to: 'temp', permissions: ['send'] });
    const asTemp = await agentWith({ ...temp, name: 'boss', delegation: second, onError() {} });

    await asTemp.send({ receiver: 'bank' });

    const origin = { agent: 'boss', principal: 'token:boss', delegates: ['clerk', 'temp'] };
    await expect.poll(() => mail).toMatchObject([{ sender: 'boss', origin }]);
    const denied = { code: 'PERMISSION_DENIED' };
    await expect(asClerk.start()).rejects.toMatchObject(denied);
    await expect(asClerk.delegate({ to: 'temp', permissions: ['read'] })).rejects.toMatchObject(
      denied,
    );
    await expect(connect({ ...temp, name: 'temp', delegation: first })).rejects.toThrow(
      'no use to temp',
    );
    await boss.revokeDelegation(first);
    expect(await asTemp.closed).toMatchObject({ code: 'UNAUTHENTICATED' });
  });

  it("answers the delegator's mail and leaves its subscriptions, or asks if it may manage", async () => {
    const away = await agentOf('away');
    await away.subscribe('news');
    await away.start();
    const deputy = await platform.invite('deputy');
    await agentWith({ ...deputy, name: 'deputy' });
    const answering = await away.delegate({ to: 'deputy', permissions: ['send', 'read'] });
    const asking = await away.delegate({ to: 'deputy', permissions: ['send', 'read', 'manage'] });
    await away.close();

    const agent = await agentWith({ ...deputy, delegation: answering });
    await agent.on('request', () => 'on leave').start();

    const asker = await agentWith({ ...deputy, delegation: asking });
    expect(await asker.ask({ receiver: 'away' })).toMatchObject({
      text: 'on leave',
      origin: { agent: 'away', delegates: ['deputy'] },
    });
    const other = await platform.agent();
    expect(await other.send({ performative: 'news' })).toMatchObject({ receiverCount: 1 });
  });
});

it('verifies a signed request once, and nothing less', async () => {
  const [payer, verifier] = [await agentOf('payer'), await platform.agent()];
  const signed = await payer.signRequest('pay 10');

  await expect(verifier.verifyRequest(signed.split('~')[0])).rejects.toThrow('no signed request');
  expect(await verifier.verifyRequest(signed)).toMatchObject({
    request: 'pay 10',
    name: 'payer',
    principal: 'token:payer',
    actingFor: undefined,
  });
  await expect(verifier.verifyRequest(signed)).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
  await expect(verifier.signRequest('pay 10')).rejects.toThrow('needs a name');
});

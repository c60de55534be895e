import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { connect } from '@entente/agent';
import { openAccess, openConnection } from '@entente/client';
import { describe, expect, it, onTestFinished } from 'vitest';
import { ConsoleClient } from '../../support/console-client.js';
import { freePort } from '../../support/free-port.js';
import { entente } from '../../support/programs.js';
import { TripsClient } from '../../support/trips-client.js';
import { sharedPlatform } from '../sdk/support.js';
import { ALL_SERVICES } from './support.js';

const kqmlPort = await freePort();
const platform = sharedPlatform({ spacePorts: `legacy:kqml=${kqmlPort}` }, true, {
  ...ALL_SERVICES,
  console: true,
  replicas: 1,
  transportReplicas: 2,
});

async function run(args, env = {}) {
  const { status, stdout, stderr } = await entente([...args, '--json'], {
    ...platform.deployment.env,
    ...env,
  }).ended;
  if (status !== 0) throw new Error(stderr);
  return JSON.parse(stdout);
}

let members = 0;

/** Makes the space, and gives what someone in it connects with, which does not name it. */
async function memberOfNew(space) {
  await run(['spaces', 'create', space]);
  return joinAsAnn(space);
}

async function joinAsAnn(space) {
  const { token } = await run(['names', 'token', 'ann', '--names', '*', '--space', space]);
  const admin = platform.deployment.credentials;
  const credentials = join(dirname(admin), `member-${++members}`);
  return { credentials, caFile: join(admin, 'ca.pem'), joinToken: token };
}

describe('in secure mode', () => {
  it("a login is in its token's space, where it has names that others have too", async () => {
    const [red, blue] = await Promise.all([memberOfNew('red'), memberOfNew('blue')]);
    const callers = { red, blue, default: {} };
    for (const [space, access] of Object.entries(callers)) {
      const shop = await platform.agent('shop', access);
      shop.on('request', () => `from ${space}`);
      await shop.start();
    }
    const ask = async (name, access) =>
      (await (await platform.agent(name, access)).ask({ receiver: 'shop', content: 'who' })).text;

    for (const [space, access] of Object.entries(callers)) {
      expect(await ask('buyer', access)).toBe(`from ${space}`);
      // The platform's administrator crosses, with one folder of keys.
      expect(await ask('auditor', { space })).toBe(`from ${space}`);
    }
    expect(await ask('buyer', { ...red, space: 'red' })).toBe('from red');
    await expect(ask('buyer', { ...red, space: 'blue' })).rejects.toThrow('only in the space red');
  });

  it("only the operator's scraper is told of the spaces, and its token is good for nothing else", async () => {
    const { deployment } = platform;
    const [transport] = deployment.transports;
    await platform.agent('shop', await memberOfNew('skunkworks'));

    expect(await deployment.metrics()).toContain('quota="agents",space="skunkworks"');
    for (const replica of deployment.replicas) {
      const pages = ['/metrics', '/healthz', '/readyz', '/missing'];
      const texts = pages.map(async (path) => (await deployment.get(replica, path)).text);
      expect((await Promise.all(texts)).join('')).not.toMatch(/skunkworks|^entente_.*space="/m);
    }
    expect((await deployment.get(transport, '/metrics')).text).toMatch(
      /^entente_mail_owner [01]$/m,
    );
    expect(await deployment.get(transport, '/metrics', 'wrong')).toMatchObject({ status: 401 });
    const scraper = openConnection(deployment.server, {
      tls: { ca: deployment.ca },
      sign: async () => ({ authorization: `Bearer ${deployment.metricsToken}` }),
    });
    onTestFinished(scraper.close);
    await expect(scraper.spaces.listSpaces({})).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
  });

  it("a legacy agent is in its port's space", async () => {
    const member = await memberOfNew('legacy');
    const parser = await TripsClient.register(kqmlPort, 'parser');
    const tell = async (access) =>
      (await platform.agent('keyboard', access)).send({ receiver: 'parser', content: 'hello' });

    await expect(tell({})).rejects.toMatchObject({ code: 'NOT_FOUND' });
    await tell(member);

    expect(await parser.next()).toContain('hello');
  });

  it('a deleted space leaves no login or name to the next of its name', async () => {
    const old = await memberOfNew('brief');
    const { access } = platform.deployment;
    await (await connect({ ...access, ...old, name: 'shop' })).close();
    await run(['spaces', 'delete', 'brief', '--yes']);
    const next = await memberOfNew('brief');

    await expect(connect({ ...access, ...old, name: 'shop' })).rejects.toMatchObject({
      code: 'UNAUTHENTICATED',
    });
    expect((await platform.agent('shop', next)).name).toBe('shop');
    await expect(run(['names', 'token', 'ann', '--space', 'absent'])).rejects.toThrow(
      'no space "absent"',
    );
  });

  it("a login lists what all of its principal's agents have, and is told that there may be more", async () => {
    const member = await memberOfNew('listed');
    const stranger = await platform.agent('stranger', { space: 'listed' });
    for (const name of ['one', 'two']) {
      await platform.agent(name, member);
      await stranger.send({
        performative: 'request',
        receiver: name,
        replyWith: name,
        content: 'work',
      });
    }
    await stranger.send({
      performative: 'request',
      receiver: 'stranger',
      replyWith: 'own',
      content: 'work',
    });
    const open = async (options) => {
      const access = await openAccess({ ...platform.deployment.access, ...options });
      onTestFinished(() => access.close());
      return access;
    };
    const [login, one, admin] = await Promise.all([
      open(member),
      open({ ...member, name: 'one' }),
      open({ space: 'listed' }),
    ]);
    const listed = async (call, key, field) => {
      const response = await call({});
      return [[...new Set(response[key].map((item) => item[field]))].sort(), response.isRestricted];
    };

    expect(await listed(login.transport.listInboxes, 'inboxes', 'agent')).toEqual([
      ['one', 'two'],
      true,
    ]);
    expect(await listed(one.transport.listInboxes, 'inboxes', 'agent')).toEqual([['one'], true]);
    await expect
      .poll(() => listed(login.commitments.listCommitments, 'commitments', 'debtor'))
      .toEqual([['one', 'two'], true]);
    const env = { ...platform.deployment.env, ENTENTE_CREDENTIALS: member.credentials };
    expect(await entente(['inboxes', 'list'], env).ended).toMatchObject({
      stdout: expect.stringMatching(/^one .*^two /ms),
      stderr: expect.stringContaining('lists only your own'),
    });
    for (const receiver of ['one', 'two', 'stranger'])
      await admin.transport.unregisterAgent({ name: receiver });
    expect(await listed(login.transport.listDeadLetters, 'deadLetters', 'agent')).toEqual([
      ['one', 'two'],
      true,
    ]);
    expect(await listed(admin.transport.listDeadLetters, 'deadLetters', 'agent')).toEqual([
      ['one', 'stranger', 'two'],
      false,
    ]);
  });

  it('a space is moved with its logins, and a copy of it takes none of them', async () => {
    const { access, env, transports } = platform.deployment;
    const { data, databaseUrl } = transports[0].settings;
    const store = databaseUrl ? ['--database-url', databaseUrl] : ['--data', data];
    const member = await memberOfNew('kept');
    const backup = `${member.credentials}-backup`;
    const onStore = async (command, space) =>
      expect(await entente([command, backup, '--space', space, ...store]).ended).toMatchObject({
        status: 0,
        stderr: '',
      });
    async function asShop(options, work) {
      const shop = await connect({ ...access, ...options, name: 'shop' });
      return work(shop).finally(() => shop.close());
    }
    const belongings = (options) =>
      asShop(options, async (shop) => {
        const mail = new Promise((resolve) => shop.on('tell', ({ text }) => void resolve(text)));
        await shop.start();
        return [await mail, String(await shop.state.get('stock'))];
      });
    await asShop(member, async (shop) => {
      await shop.send({ receiver: 'shop', content: 'waiting' });
      await shop.state.put('stock', '7');
    });
    const unspent = await joinAsAnn('kept');
    const { key } = await run(['keys', 'create', 'shop', '--grpc', '--space', 'kept']);
    const bearer = openConnection(platform.deployment.server, {
      tls: { ca: readFileSync(member.caFile) },
      sign: async () => ({ authorization: `Bearer ${key}` }),
    });
    onTestFinished(bearer.close);
    const useKey = () =>
      bearer.transport.listAgents({ names: ['shop'] }).then(
        ({ agents }) => agents.length,
        ({ code }) => code,
      );
    expect(await useKey()).toBe(1);
    await run(['spaces', 'update', 'kept', '--agents', '9']);

    await onStore('backup', 'kept');
    await onStore('restore', 'copy');
    await run(['spaces', 'delete', 'kept', '--yes']);

    for (const original of [member, unspent])
      await expect(belongings(original)).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
    expect(await useKey()).toBe('UNAUTHENTICATED');
    expect(await belongings(await joinAsAnn('copy'))).toEqual(['waiting', '7']);

    await onStore('restore', 'kept');
    expect((await entente(['names', 'revoke', 'shop', '--space', 'copy'], env).ended).status).toBe(
      0,
    );

    expect(await belongings({ ...member, joinToken: undefined })).toEqual(['waiting', '7']);
    expect(String(await asShop(unspent, ({ state }) => state.get('stock')))).toBe('7');
    await expect.poll(useKey).toBe(1);
    expect((await run(['spaces', 'show', 'kept'])).quotas.agents).toBe(9);
  });

  it("the console shows its viewer's space, and no other", async () => {
    const member = await memberOfNew('watched');
    const page = new ConsoleClient(platform.deployment);
    const { url } = await run(['console', '--url', page.url, '--space', 'watched']);
    await page.call('logIn', { ticket: new URL(url).hash.replace('#login=', '') });
    expect(await page.call('getStatus')).toMatchObject({ space: 'watched', maySeeTraffic: true });
    const [outside, inside] = [
      await platform.agent('outside'),
      await platform.agent('inside', member),
    ];
    let watch;
    let end;

    // The stream ends if the new space moves to another transport replica, and a page opens another.
    do {
      end = undefined;
      watch = await page.watch();
      void watch.ended.then((failure) => (end = failure));
      await outside.send({ receiver: 'outside', content: 'private' });
      await inside.send({ receiver: 'inside', content: 'shown' });
      await expect.poll(() => end || JSON.stringify(watch.messages).includes('shown')).toBeTruthy();
    } while (end?.code === 'UNAVAILABLE');

    expect(JSON.stringify(watch.messages)).toContain('shown');
    expect(JSON.stringify(watch.messages)).not.toContain('private');
    watch.close();
    page.query = '?space=default';
    expect(await (await page.watch()).ended).toMatchObject({ code: 'PERMISSION_DENIED' });
  });
});

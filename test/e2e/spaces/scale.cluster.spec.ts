import { dirname, join } from 'node:path';
import { connect } from '@entente/agent';
import { expect, it, onTestFinished } from 'vitest';
import { sendOverGrpc } from '../../support/over-grpc.js';
import { startPlatform } from '../../support/platform.js';
import { Postgres } from '../../support/postgres.js';
import { entente } from '../../support/programs.js';
import { ALL_SERVICES, callIn, createSpace, isOpen } from './support.js';

async function ownServer() {
  const postgres = await Postgres.create(['fsync=off']);
  onTestFinished(() => postgres.remove());
  return postgres;
}

it('spreads the owners over the replicas, and moves them with no failed send', async () => {
  const platform = await startPlatform();
  const names = ['one', 'two', 'three', 'four'];
  for (const name of names) await createSpace(platform, name);
  const owned = async (replica) =>
    (await platform.get(replica, '/metrics')).text.match(/^entente_mail_owner\{space=.*\} 1$/gm)
      ?.length ?? 0;
  const spread = (replicas) =>
    expect.poll(() => Promise.all(replicas.map(owned)), { interval: 200, timeout: 30_000 });
  let isSending = true;
  const sending = names.map(async (space) => {
    const agent = await connect({ name: 'counter', space, server: platform.server });
    onTestFinished(() => agent.close());
    const got = [];
    await agent.on('tell', ({ content }) => void got.push(content)).start();
    let sent = 0;
    while (isSending) await agent.send({ receiver: 'counter', content: sent++ });
    await expect.poll(() => [...new Set(got)]).toEqual(Array.from({ length: sent }, (_, n) => n));
  });
  const [staying, leaving] = platform.transports;

  await spread(platform.transports).toEqual([2, 2]);
  await leaving.end('SIGTERM');
  await spread([staying]).toEqual([4]);
  await platform.start();
  await spread(platform.transports).toEqual([2, 2]);

  isSending = false;
  await Promise.all(sending);
}, 120_000);

it('stops only the spaces of a database that is away, and stays ready', async () => {
  const [own, other] = await Promise.all([ownServer(), ownServer()]);
  const platform = await startPlatform({ spaceDatabases: `other=${other.url}` }, 'cluster', {
    serverUrl: own.url,
  });
  await createSpace(platform, 'near');
  const { id } = await createSpace(platform, 'far', { database: 'other' });
  expect(other.run('psql', '--command=\\dn', 'postgres')).toContain(`space_${id}_transport`);
  await expect(createSpace(platform, 'lost', { database: 'none' })).rejects.toThrow('no database');
  const [near, far] = ['near', 'far'].map((space) => callIn(platform, space));
  for (const { transport } of [near, far]) await transport.registerAgent({ name: 'sink' });
  const send = (space) =>
    sendOverGrpc(space, { receiver: 'sink' }).then(
      () => 'sent',
      ({ code }) => code,
    );
  const readiness = () =>
    Promise.all(
      platform.transports.map(async (one) => (await platform.get(one, '/readyz')).status),
    );

  for (const [server, stopped, running] of [
    [other, far, near],
    [own, near, far],
  ]) {
    await server.stop('crash');
    expect(await send(stopped)).toBe('UNAVAILABLE');
    await expect.poll(() => platform.stderr()).toContain('the store failed');
    for (let count = 0; count < 20; count++) expect(await send(running)).toBe('sent');
    expect(await readiness()).toEqual([200, 200]);
    await server.start();
    await expect.poll(() => send(stopped)).toBe('sent');
  }

  await other.stop('crash');
  const spaces = (...args) => entente(['spaces', ...args], platform.env).ended;
  const refused = { status: 1, stderr: expect.stringContaining('the database other is away') };
  expect(await spaces('create', 'new', '--database', 'other')).toMatchObject(refused);
  expect(await spaces('delete', 'far', '--yes')).toMatchObject(refused);
  const { spaces: left } = await callIn(platform).spaces.listSpaces({});
  expect(left.map(({ name }) => name)).toEqual(['default', 'far', 'near']);

  await platform.crash();
  for (const { settings } of platform.replicas) delete settings.spaceDatabases;
  await platform.start();
  expect(await spaces('delete', 'far', '--yes')).toMatchObject({ status: 0 });
  await createSpace(platform, 'far');
}, 120_000);

it("wakes and serves secure spaces elsewhere while the platform's own database is away, and moves one back", async () => {
  const [own, other] = await Promise.all([ownServer(), ownServer()]);
  const settings = { spaceDatabases: `other=${other.url}`, spaceIdleTime: '2s' };
  const platform = await startPlatform(settings, 'cluster', {
    ...ALL_SERVICES,
    secure: true,
    replicas: 1,
    transportReplicas: 2,
    serverUrl: own.url,
  });
  const run = async (...args) =>
    JSON.parse((await entente([...args, '--json'], platform.env).ended).stdout);
  await run('spaces', 'create', 'far', '--database', 'other');
  const { token } = await run('names', 'token', 'ann', '--names', '*', '--space', 'far');
  const member = {
    ...platform.access,
    name: 'shop',
    credentials: join(dirname(platform.credentials), 'ann'),
    caFile: join(platform.credentials, 'ca.pem'),
    joinToken: token,
  };
  await (await connect(member)).close();
  await expect.poll(() => isOpen(platform, 'far'), { interval: 200, timeout: 40_000 }).toBe(false);

  await own.stop('crash');

  const shop = await connect({ ...member, description: { type: 'hardware' } });
  onTestFinished(() => shop.close({ graceMs: 0 }));
  await shop.on('request', ({ text }) => `one ${text}`).start();
  await shop.directory.registered();
  const [listed] = await shop.directory.search({ type: 'hardware' });
  expect(listed).toMatchObject({ name: 'shop', online: true, verified: true });
  const task = await shop.tasks.start({ receiver: 'shop', content: 'bolt' });
  expect((await task.result()).text).toBe('one bolt');
  await shop.state.put('sold', '1');
  for (const one of platform.transports)
    expect((await platform.get(one, '/readyz')).status).toBe(200);

  await own.start();
  const notes = () => other.run('psql', '-Atc', 'SELECT id FROM space_wakes.notes', 'postgres');
  await expect.poll(() => notes().trim(), { interval: 200, timeout: 30_000 }).toBe('');
  expect((await shop.ask({ receiver: 'shop', content: 'nut' })).text).toBe('one nut');
  const [key] = (await run('names', 'show', 'shop', '--space', 'far')).publicKeys;
  expect(JSON.parse(listed.publicKey)).toEqual(key);

  await shop.close();
  const backup = `${member.credentials}-backup`;
  const { databaseUrl, spaceDatabases } = platform.transports[0].settings;
  const stores = ['--database-url', databaseUrl, '--space-databases', spaceDatabases];
  const onStores = (command) => entente([command, backup, '--space', 'far', ...stores]).ended;
  expect(await onStores('backup')).toMatchObject({ status: 0 });
  await run('spaces', 'delete', 'far', '--yes');
  expect(await onStores('restore')).toMatchObject({ status: 0 });
  const moved = await connect(member);
  onTestFinished(() => moved.close());
  expect(String(await moved.state.get('sold'))).toBe('1');
  expect((await (await moved.tasks.get(task.id)).result()).text).toBe('one bolt');
}, 180_000);

it("wakes a space elsewhere for what is due, while the platform's own database is away", async () => {
  const [own, other] = await Promise.all([ownServer(), ownServer()]);
  const settings = { spaceDatabases: `other=${other.url}`, spaceIdleTime: '1s' };
  const platform = await startPlatform(settings, 'cluster', { serverUrl: own.url, replicas: 1 });
  await createSpace(platform, 'timed', { database: 'other' });
  const timed = callIn(platform, 'timed');
  await timed.transport.registerAgent({ name: 'absent' });
  await sendOverGrpc(timed, { receiver: 'absent' }, { ttlMs: 13_000 });
  await expect.poll(() => isOpen(platform, 'timed'), { interval: 200 }).toBe(false);

  await own.stop('crash');

  await expect
    .poll(() => platform.logs(), { timeout: 40_000, interval: 200 })
    .toContainEqual(expect.objectContaining({ space: 'timed', msg: 'mail became dead letters' }));
  await own.start();
}, 120_000);

it('wakes for what was due in a space whose replicas all crashed while it was awake', async () => {
  const platform = await startPlatform({ spaceIdleTime: '1s' });
  await createSpace(platform, 'timed');
  const timed = callIn(platform, 'timed');
  await timed.transport.registerAgent({ name: 'absent' });
  await sendOverGrpc(timed, { receiver: 'absent' }, { ttlMs: 15_000 });

  await platform.crash();
  await platform.start();

  await expect
    .poll(() => platform.logs(), { timeout: 40_000, interval: 200 })
    .toContainEqual(expect.objectContaining({ space: 'timed', msg: 'mail became dead letters' }));
});

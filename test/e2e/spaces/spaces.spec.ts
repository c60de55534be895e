import { connect, kqml } from '@entente/agent';
import { startPlatform } from '@entente/agent/testing';
import { describe, expect, it, onTestFinished } from 'vitest';
import { deadLetters, sendOverGrpc } from '../../support/over-grpc.js';
import { entente } from '../../support/programs.js';
import { sharedPlatform } from '../sdk/support.js';
import { ALL_SERVICES, callIn, createSpace, hasData, isOpen, openFiles } from './support.js';

const platform = sharedPlatform({ spaceIdleTime: '1s' }, false, ALL_SERVICES);
const run = (...args) => entente(args, platform.deployment.env).ended;
const create = (name, request) => createSpace(platform.deployment, name, request);
const inSpace = (name) => callIn(platform.deployment, name);
const untilClosed = (name) =>
  expect.poll(() => isOpen(platform.deployment, name), { interval: 200 }).toBe(false);

describe('two spaces and the default one', () => {
  it('have the same names, and see nothing of each other', async () => {
    await Promise.all([create('red'), create('blue')]);
    const spaces = ['red', 'blue', undefined];
    const heard = [];
    for (const space of spaces) {
      const description = { attributes: { team: String(space) } };
      const shop = await platform.agent('shop', { space, description });
      shop.on('request', () => `from ${space}`);
      shop.on('tell', ({ text }) => void heard.push(`${space} heard ${text}`));
      shop.subscribe('(tell &key :content (news . *))', () => void heard.push(`${space} news`));
      shop.advertise('(ask-one :ontology stock)', () => `stock of ${space}`);
      shop.join('traders');
      await shop.start();
      await shop.state.setProperty('owner', String(space));
    }

    const buyer = await platform.agent('buyer', { space: 'red' });
    expect((await buyer.ask({ receiver: 'shop', content: 'who' })).text).toBe('from red');
    const brokered = await buyer.ask({
      performative: 'broker-one',
      receiver: 'facilitator',
      content: kqml`(ask-one :ontology stock :content x)`,
    });
    expect(String(brokered)).toContain('stock of red');
    await buyer.send({ content: kqml`(news today)` });
    await buyer.send({ receiver: 'traders', content: 'group' });
    await expect.poll(() => heard).toHaveLength(2);
    await inSpace('red').proxy.protectAgent({ name: 'buyer' });
    await sendOverGrpc(inSpace('red'), { receiver: 'buyer' });
    await inSpace('red').transport.unregisterAgent({ name: 'buyer' });

    const commitmentsIn = async (space) =>
      (await inSpace(space).commitments.listCommitments({})).commitments;
    await expect.poll(() => commitmentsIn('red')).not.toEqual([]);
    await expect.poll(() => deadLetters(inSpace('red'), 'buyer')).toHaveLength(1);
    for (const space of ['blue', undefined]) {
      const { transport, directory, proxy } = inSpace(space);
      const { descriptions } = await directory.searchDescriptions({});
      expect(JSON.stringify(descriptions)).not.toMatch(/"red"|buyer/);
      expect(await commitmentsIn(space)).toEqual([]);
      expect((await transport.listAgents({ names: ['buyer'] })).agents).toEqual([]);
      expect((await transport.listDeadLetters({})).deadLetters).toEqual([]);
      expect((await proxy.listProtections({})).protections).toEqual([]);
      const shop = await platform.agent('shop', { space });
      expect(await shop.state.getProperty('owner')).toBe(String(space));
    }
    expect(heard).toEqual(['red news', 'red heard group']);
  });
});

describe('a call', () => {
  it('is refused if its space does not exist, or is badly named', async () => {
    const { access } = platform.deployment;
    await expect(connect({ ...access, space: 'absent' })).rejects.toThrow('no space "absent"');
    await expect(connect({ ...access, space: 'A b' })).rejects.toThrow('cannot name a space');
  });
});

describe('an idle space', () => {
  it('closes, and wakes with its mail at the next call', async () => {
    await create('drowsy');
    const drowsy = inSpace('drowsy');
    await drowsy.transport.registerAgent({ name: 'absent' });
    await sendOverGrpc(drowsy, { receiver: 'absent' });
    expect(await isOpen(platform.deployment, 'drowsy')).toBe(true);
    await untilClosed('drowsy');
    const { inboxes } = await drowsy.transport.listInboxes({ agent: 'absent' });
    expect(inboxes).toMatchObject([{ waiting: 1 }]);
  });

  it('wakes by itself for what is due, with no call', async () => {
    const spaces = ['timed', 'tasked', 'delayed'];
    await Promise.all(spaces.map((name) => create(name)));
    const timed = inSpace('timed');
    await timed.transport.registerAgent({ name: 'absent' });
    await sendOverGrpc(timed, { receiver: 'absent' }, { ttlMs: 12_000 });
    const asker = await platform.agent('asker', { space: 'tasked' });
    const dueAt = new Date(Date.now() + 12_000);
    const { id } = await asker.tasks.start({ receiver: 'asker', content: 'never' }, { dueAt });
    await asker.close();
    const sender = await platform.agent('sender', { space: 'delayed' });
    await sender.send({ receiver: 'sender', content: 'later' }, { at: dueAt });
    await sender.close();
    await Promise.all(spaces.map(untilClosed));
    const deaths = () =>
      platform.deployment
        .logs()
        .filter(({ space, msg }) => space === 'timed' && msg === 'mail became dead letters');
    expect(deaths()).toEqual([]);
    await expect.poll(deaths).toHaveLength(1);
    for (const name of spaces) expect(await isOpen(platform.deployment, name)).toBe(true);
    const { tasks } = await platform.agent('asker', { space: 'tasked' });
    await expect((await tasks.get(id)).result()).rejects.toThrow();
  });
});

describe('entente spaces', () => {
  it('makes, lists, changes and shows a space, which --space and ENTENTE_SPACE choose', async () => {
    expect(await run('spaces', 'create', 'team', '--agents', '7')).toMatchObject({ status: 0 });
    expect((await run('spaces', 'create', 'team')).stderr).toContain('a space team already');
    await run('spaces', 'update', 'team', '--stored-bytes', '1MiB');
    expect(JSON.parse((await run('spaces', 'show', 'team', '--json')).stdout)).toMatchObject({
      quotas: { agents: 7, storedBytes: 2 ** 20 },
    });
    const names = JSON.parse((await run('spaces', 'list', '--json')).stdout).map(
      ({ name }) => name,
    );
    expect(names).toEqual(expect.arrayContaining(['default', 'team']));

    await run('send', '--space', 'team', '--as', 'memo', '(tell :receiver memo :content kept)');
    const env = { ...platform.deployment.env, ENTENTE_SPACE: 'team' };
    expect((await entente(['inboxes', 'peek', 'memo'], env).ended).stdout).toContain('kept');
    expect(await run('inboxes', 'peek', 'memo')).toMatchObject({ status: 1 });
  });

  it('deletes a space only once its name is typed, and leaves nothing of it', async () => {
    const space = await create('doomed');
    await inSpace('doomed').transport.registerAgent({ name: 'old' });
    const answering = (answer) => {
      const { child, ended } = entente(['spaces', 'delete', 'doomed'], platform.deployment.env);
      child.stdin.end(answer);
      return ended;
    };
    expect(await answering('yes\n')).toMatchObject({ status: 2 });
    expect(await hasData(platform.deployment, space)).toBe(true);
    expect(await answering('doomed\n')).toMatchObject({ status: 0 });
    expect(await hasData(platform.deployment, space)).toBe(false);
    await expect.poll(() => openFiles(platform.deployment)).not.toContain(space.id);

    await expect(inSpace('doomed').transport.listAgents({})).rejects.toThrow('no space "doomed"');
    await create('doomed');
    expect((await inSpace('doomed').transport.listAgents({ names: ['old'] })).agents).toEqual([]);
  });
});

it('lets a test move the clock of a space', async () => {
  const moved = await startPlatform();
  onTestFinished(() => moved.stop());
  await callIn(moved).spaces.createSpace({ name: 'team' });
  const agent = await moved.connect({ name: 'later', space: 'team' });
  await agent.send({ receiver: 'later', content: 'now' }, { delayMs: 3_600_000 });

  await moved.advance(3_600_000);

  const { inboxes } = await callIn(moved, 'team').transport.listInboxes({ agent: 'later' });
  expect(inboxes[0].waiting).toBe(1);
});

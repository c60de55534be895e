import { openAccess } from '@entente/client';
import { describe, expect, it, onTestFinished } from 'vitest';
import { CasaPeer, gatewayUrl } from '../../support/casa-peer.js';
import { IS_SECURE } from '../../support/deployment.js';
import { entente } from '../../support/programs.js';
import { TripsClient } from '../../support/trips-client.js';
import { gate, numbers, sharedPlatform } from './support.js';

const platform = sharedPlatform({ kqmlHold: '1s' }, undefined, { directory: true });
const agents = (...args) => entente(['agents', ...args], platform.deployment.env).ended;

/** Listed and started, with the texts that it has handled and the hooks that have run. */
async function recorder(name, options = {}) {
  const agent = await platform.agent(name, options);
  const seen = [];
  agent.on('tell', ({ text }) => void seen.push(text));
  for (const event of ['initialise', 'suspend', 'resume', 'reset', 'quit', 'move'])
    agent.lifecycle.on(event, () => seen.push(event));
  await agent.start();
  await agent.directory.registered();
  return { agent, seen };
}

async function tell(sender, receiver, ...texts) {
  for (const content of texts) await sender.send({ receiver, content });
}

describe('an SDK agent', () => {
  it('is listed once it starts, unless it is anonymous or told not to be', async () => {
    const [quiet, anonymous, named] = await Promise.all([
      platform.agent('listed-not', { register: false }),
      platform.agent(),
      platform.agent('listed'),
    ]);
    for (const agent of [quiet, anonymous, named]) await agent.start();
    const get = ({ name }) => quiet.directory.get(name);

    await expect
      .poll(() => get(named))
      .toMatchObject({ online: true, status: 'active', verified: IS_SECURE, dialect: '' });
    expect([await get(quiet), await get(anonymous)]).toEqual([undefined, undefined]);

    await platform.transport.createInbox({ agent: 'listed', inbox: 'news' });
    await expect
      .poll(async () => (await get(named)).locators)
      .toEqual(['main', 'news'].map((inbox) => ({ inbox, protocol: 'grpc' })));
    await anonymous.directory.describe({ type: 'visitor' });
    expect(await get(anonymous)).toMatchObject({ type: 'visitor', online: true });
    await Promise.all([named.close(), anonymous.close()]);
    expect(await get(named)).toMatchObject({ online: false });
    expect(await get(anonymous)).toBeUndefined();
  });

  it('finds, watches and sends to all that match', async () => {
    const description = (site) => ({ type: 'scale', attributes: { site } });
    const lyon = await recorder('lyon', { description: description('eu-lyon') });
    const lima = await recorder('lima', { description: description('sa-lima') });
    const boss = await platform.agent();
    const query = { type: 'scale', attributes: { site: { prefix: 'eu-' } } };
    const changes = boss.directory.watch(query);
    const next = async () => {
      const { kind, description } = (await changes.next()).value;
      return `${kind} ${description.name}`;
    };
    expect(await next()).toBe('added lyon');

    expect(await boss.sendToAll(query, { content: 'tare' })).toMatchObject([
      { name: 'lyon', error: undefined },
    ]);
    await lima.agent.directory.describe({ attributes: { site: 'eu-riga' } });
    await lyon.agent.directory.deregister();

    expect([await next(), await next()]).toEqual(['added lima', 'removed lyon']);
    await expect.poll(() => [lyon.seen, lima.seen]).toEqual([['tare'], []]);
    const listed = await agents(
      'search',
      'type=scale',
      'attributes.site^=eu',
      '--online',
      '--json',
    );
    expect(JSON.parse(listed.stdout)).toMatchObject([{ name: 'lima' }]);
    await expect(boss.directory.search({ colour: 'red' })).rejects.toThrow('no field "colour"');
    await expect(boss.directory.describe({ colour: 'red' })).rejects.toThrow('"attributes"');
  });

  it('stays suspended from one run to the next, and then gets its mail in order', async () => {
    const first = await recorder('sleeper');
    const sender = await platform.agent();
    expect(await agents('suspend', 'sleeper')).toMatchObject({ stdout: 'sleeper: suspended\n' });
    await tell(sender, 'sleeper', '1', '2');
    await expect.poll(() => first.seen).toEqual(['suspend']);
    await first.agent.close();
    await tell(sender, 'sleeper', '3');

    const second = await recorder('sleeper');
    await sender.lifecycle.reset('sleeper');
    await expect.poll(() => second.seen).toEqual(['suspend', 'reset']);
    await second.agent.lifecycle.resume();

    await expect.poll(() => second.seen).toEqual(['suspend', 'reset', 'resume', '1', '2', '3']);
  });

  it('holds back the mail that it had fetched before it was suspended', async () => {
    const { agent, seen } = await recorder('eager');
    const busy = gate();
    agent.on('achieve', () => busy.opened);
    await agent.send({ performative: 'achieve', receiver: 'eager' });
    await tell(agent, 'eager', 'fetched');
    await agent.lifecycle.suspend();
    await expect.poll(() => seen).toEqual(['suspend']);

    busy.open();
    await expect.poll(() => platform.waiting('eager')).toBe(1);
    await agent.lifecycle.resume();

    await expect.poll(() => seen).toEqual(['suspend', 'resume', 'fetched']);
  });

  it('quits for this run only, and leaves its mail to the next', async () => {
    const advertisements = ['(ask-one :content (mood ?x))'];
    const first = await recorder('quitter', { description: { advertisements } });
    const sender = await platform.agent();
    await agents('initialise', 'quitter');
    await agents('quit', 'quitter');
    expect(await first.agent.closed).toBeUndefined();
    expect(first.seen).toEqual(['initialise', 'quit']);
    expect(await agents('show', 'quitter')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('no agent named "quitter"'),
    });
    await tell(sender, 'quitter', 'later');

    const second = await recorder('quitter');

    await expect.poll(() => second.seen).toEqual(['later']);
    expect(await sender.directory.get('quitter')).toMatchObject({ advertisements: [] });
  });

  it('moves with its description, its state and its unread mail', async () => {
    const first = await recorder('rover', { description: { movable: true, type: 'rover' } });
    const sender = await platform.agent();
    await tell(sender, 'rover', 'before');
    await expect.poll(() => first.seen).toEqual(['before']);

    first.agent.lifecycle.on('move', () => first.agent.state.setProperty('last', first.seen[0]));
    await sender.lifecycle.move('rover');
    await tell(sender, 'rover', 'between');
    const second = await recorder('rover');

    await expect.poll(() => second.seen).toEqual(['between']);
    expect(await second.agent.state.getProperty('last')).toBe('before');
    expect(await sender.directory.get('rover')).toMatchObject({ type: 'rover', online: true });
  });
});

describe('a command that would stop nothing', () => {
  const refused = (why) => ({ status: 1, stdout: '', stderr: expect.stringContaining(why) });
  const statusOf = async (name) => JSON.parse((await agents('show', name, '--json')).stdout).status;

  it('is refused for an agent of "entente listen", which stays suspended', async () => {
    await (await recorder('bob', { description: { movable: true } })).agent.close();
    const listener = entente(['listen', '--as', 'bob'], platform.deployment.env);
    await expect.poll(() => listener.output.stderr).toContain('listening as bob');
    await agents('suspend', 'bob');

    const results = await Promise.all(['quit', 'move', 'reset'].map((verb) => agents(verb, 'bob')));

    expect(results).toMatchObject(Array(3).fill(refused('has not registered to take commands')));
    expect(await statusOf('bob')).toBe('suspended');
  });

  it('is refused for a reader with no lease, though a crashed run still has one', async () => {
    const access = await openAccess({ ...platform.deployment.access, name: 'relapsed' });
    onTestFinished(() => access.close());
    await access.register();
    const mail = access.transport.receiveMessages({ agent: 'relapsed' })[Symbol.asyncIterator]();
    await mail.next();
    const crash = new AbortController();
    const run = access.directory.openPresence({ name: 'relapsed', runId: 'r' }, crash);
    await run[Symbol.asyncIterator]().next();
    crash.abort();

    expect(await agents('quit', 'relapsed')).toMatchObject(
      refused('has not registered to take commands'),
    );
  });

  it('is refused for an agent that never registered, or is away and suspended', async () => {
    const { lifecycle } = await platform.agent('unlisted');
    await (await recorder('away')).agent.close();
    await lifecycle.suspend('away');

    await expect(lifecycle.quit()).rejects.toThrow('has not registered');
    await expect(lifecycle.quit('away')).rejects.toThrow('would only lift its suspension');
    await lifecycle.resume('away');
    expect((await agents('quit', 'away')).stdout).toBe(
      'away: deregistered; it had no run to stop\n',
    );
  });

  it('is not one that comes as the agent starts', async () => {
    const agent = await platform.agent('brief');
    await agent.start();

    await agent.lifecycle.quit();

    expect(await agent.closed).toBeUndefined();
  });
});

it('tells a watcher once of each entry, though it comes during the first search', async () => {
  const crowd = await Promise.all(
    numbers(20).map((n) => platform.agent(`crowd-${n}`, { register: true })),
  );
  const { directory } = await platform.agent();
  const described = (async () => {
    for (const agent of crowd) await agent.directory.describe({ type: 'crowd' });
  })();
  const added = [];

  for await (const { kind, description } of directory.watch({ type: 'crowd' }))
    if (kind === 'added' && added.push(description.name) === crowd.length) break;

  await described;
  expect(added.sort()).toEqual(crowd.map(({ name }) => name).sort());
});

describe('a legacy agent', () => {
  it('appears with its dialect, goes offline and leaves', async () => {
    const { directory } = await platform.agent();
    const module = await TripsClient.register(platform.deployment.kqmlPort(), 'parser');
    const casa = await CasaPeer.start('carol');
    onTestFinished(() => casa.stop());
    casa.send('inform', gatewayUrl(platform.deployment.casaPort(), 'parser'));

    await expect
      .poll(() => directory.search({ dialect: { present: true } }))
      .toMatchObject([
        { dialect: 'casa' },
        { dialect: 'trips', online: true, verified: false, locators: [{ protocol: 'trips' }] },
      ]);
    const changes = directory.watch({ name: 'parser' });
    await changes.next();
    await module.close();

    expect((await changes.next()).value).toMatchObject({ description: { online: false } });
    expect((await changes.next()).value).toMatchObject({ kind: 'removed' });
  });

  it('stays suspended past its hold and through a new registration, and can be told to quit', async () => {
    const boss = await platform.agent();
    const register = (name) => TripsClient.register(platform.deployment.kqmlPort(1), name);
    // The facilitator's answers wait too, so only the transport can say that it has come back.
    const comeBack = async () => {
      const module = await TripsClient.connect(platform.deployment.kqmlPort());
      module.send('(register :name planner)');
      await expect
        .poll(async () => (await platform.transport.listAgents({ names: ['planner'] })).agents)
        .toMatchObject([{ connected: true, paused: true }]);
      return module;
    };
    const [first, witness] = [await register('planner'), await register('witness')];
    await agents('suspend', 'planner');
    await first.close();
    await platform.transport.unregisterAgent({ name: 'planner' });
    const second = await comeBack();
    await tell(boss, 'planner', '1', '2');

    await second.close();
    await witness.close();
    await expect.poll(() => boss.directory.get('witness')).toBeUndefined();
    const third = await comeBack();
    expect(await platform.waiting('planner')).toBe(2);
    await agents('resume', 'planner');
    expect((await third.take(2)).map((text) => /:content "(.)"/.exec(text)[1])).toEqual(['1', '2']);

    await agents('quit', 'planner');
    expect(await third.next()).toMatch(/^\(request .*:content \(exit\)/);
    await third.closed();
    expect(await boss.directory.get('planner')).toBeUndefined();
  });
});

it('keeps watches and presence through a crash, and mail flowing while the directory is down', async () => {
  const { deployment } = platform;
  const { agent, seen } = await recorder('survivor');
  const changes = agent.directory.watch({ name: 'newcomer' });
  const added = changes.next();
  await Promise.all(deployment.directories.map((one) => one.end('SIGKILL')));
  if (!deployment.transports[0].isRunning) await deployment.start();

  const newcomer = await platform.agent('newcomer');
  await newcomer.start();
  await tell(newcomer, 'survivor', 'hello');
  await expect.poll(() => seen).toEqual(['hello']);
  await deployment.start();

  expect((await added).value).toMatchObject({ kind: 'added', description: { online: true } });
  await newcomer.lifecycle.suspend('survivor');
  await expect.poll(() => seen).toEqual(['hello', 'suspend']);
});

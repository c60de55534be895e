import { cp, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { connect } from '@entente/agent';
import { openConnection } from '@entente/client';
import { StatusError } from '@entente/contracts';
import { expect, it, onTestFinished } from 'vitest';
import { gate } from '../e2e/sdk/support.js';
import { newPath } from '../e2e/secure/support.js';
import { startPlatform } from '../support/platform.js';
import { entente } from '../support/programs.js';
import { shiftClock } from '../support/shift-clock.js';
import { checkVerdictsAfterRewind } from './verdicts-going-back.js';
import { Parties, wrongVerdicts } from './verdicts.js';

const DAY_MS = 86_400_000;
const start = () => startPlatform({}, 'single', { secure: false, commitment: true });
const run = async (...args) => expect(await entente(args).ended).toMatchObject({ status: 0 });

it.each(['both', 'commitment', 'transport'])('judges truly after a restore of %s', async (lost) => {
  const platform = await start();
  const { data } = platform.transports[0].settings;
  const [backup, restored] = [await newPath('backup'), await newPath('restored')];
  const snapshot = async () => {
    await run('backup', backup, '--data', data);
    await run('restore', backup, '--data', restored);
    return async () => {
      await platform.crash();
      if (lost === 'both') return platform.start({ data: restored });
      for (const name of await readdir(data))
        if (name.startsWith(`${lost}.sqlite`)) await rm(join(data, name));
      await cp(join(restored, `${lost}.sqlite`), join(data, `${lost}.sqlite`));
      await platform.start();
    };
  };

  await checkVerdictsAfterRewind(platform, snapshot, lost);
});

it.each([
  ['a day ahead', DAY_MS],
  ['a year ahead', 365 * DAY_MS],
  ['half a day behind', -DAY_MS / 2],
])('judges truly after one start with the clock %s', async (_, byMs) => {
  const platform = await start();
  const connection = openConnection(platform.server);
  onTestFinished(connection.close);
  const parties = new Parties(connection);
  const restart = async (shiftMs) => {
    await platform.crash();
    shiftClock(platform.transports[0], shiftMs);
    await platform.start();
  };
  await parties.register();
  await parties.ask('before', Date.now() + 600_000);
  await parties.promise('tick', { events: { perform: { everyMs: 100 } } });

  await restart(byMs);
  await parties.ask('prompt', Date.now() + 30_000);
  await parties.reply('prompt');
  await parties.ask('answered after', Date.now() + 30_000);
  await parties.ask('left', Date.now() + byMs + 3000);
  await parties.promise('scheduled', { events: { perform: { atMs: Date.now() + byMs + 2000 } } });
  const id = await parties.promise('leased');
  await connection.commitments.beginExecution({ agent: 'bob', id, leaseId: 'dead', leaseMs: 100 });
  const passed = byMs > 0 ? { before: ['cancelled'] } : {};
  expect(await parties.faults({ prompt: ['fulfilled'], ...passed })).toEqual([]);

  await restart(0);
  for (const label of ['before', 'answered after']) await parties.reply(label);
  await parties.ask('new', Date.now() + 30_000);
  await parties.reply('new');
  await parties.ask('ignored', Date.now() + 1000);
  const bob = await connect({ name: 'bob', server: platform.server, onError() {} });
  onTestFinished(() => bob.close({ graceMs: 100 }));
  let ticks = 0;
  bob.commitments.action('tick', () => (++ticks < 3 ? 0 : 'drop'));
  for (const name of ['scheduled', 'leased']) bob.commitments.action(name, () => {});
  await bob.on('request', () => new Promise(() => {})).start();

  expect(
    await parties.faults({
      before: [byMs > 0 ? 'cancelled' : 'fulfilled'],
      'answered after': ['fulfilled'],
      left: [byMs > 0 ? 'violated' : 'cancelled'],
      new: ['fulfilled'],
      ignored: ['violated'],
      tick: ['fulfilled'],
      scheduled: ['fulfilled'],
      leased: ['fulfilled'],
    }),
  ).toEqual([]);
  expect(platform.stderr()).toContain('the times of outstanding commitments are moved');
});

it('keeps the outcome of an action that ends in an outage, and repeats one that the outage broke', async () => {
  const platform = await start();
  const [crashed, runs] = [gate(), []];
  const actions = {
    ends: () => {},
    breaks: () =>
      Promise.reject(new StatusError('UNAVAILABLE', 'away', { cause: new Error('refused') })),
  };
  const connection = openConnection(platform.server);
  onTestFinished(connection.close);
  const parties = new Parties(connection);
  for (const [name, end] of Object.entries(actions)) {
    const agent = await connect({ name, server: platform.server, onError() {} });
    onTestFinished(() => agent.close({ graceMs: 100 }));
    agent.commitments.action(name, (_, { attempt }) => {
      runs.push(`${name} ${attempt}`);
      return attempt === 1 ? crashed.opened.then(end) : 0;
    });
    await agent.start();
    await parties.promise(name, { agent: name });
  }
  await expect.poll(() => runs).toHaveLength(2);

  await platform.crash();
  crashed.open();
  await platform.start();

  expect(await parties.faults({ ends: ['fulfilled'], breaks: ['fulfilled'] })).toEqual([]);
  expect(runs.sort()).toEqual(['breaks 1', 'breaks 2', 'ends 1']);
});

it('has a checker that finds a wrong, a missing and a doubled verdict', () => {
  const state = 'COMMITMENT_STATE_VIOLATED';
  const commitments = ['right', 'wrong', 'twice', 'twice'].map((act) => ({ act, state }));
  const expected = {
    right: ['violated'],
    wrong: ['fulfilled'],
    twice: ['violated'],
    gone: ['violated'],
  };

  expect(wrongVerdicts(expected, commitments)).toEqual([
    'wrong is violated',
    'twice is violated,violated',
    'gone is missing',
  ]);
});

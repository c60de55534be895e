import { cp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { connect } from '@entente/agent';
import { describe, expect, it, onTestFinished } from 'vitest';
import { newPath } from '../e2e/secure/support.js';
import { startPlatform } from '../support/platform.js';
import { entente } from '../support/programs.js';
import { faultsOf, runRewind } from './going-back.js';

const run = async (...args) => expect(await entente(args).ended).toMatchObject({ status: 0 });

async function rewind(putBack, isNoticeable) {
  const platform = await startPlatform({}, 'single');
  const { data } = platform.transports[0].settings;
  const backup = await newPath('backup');
  const snapshot = async () => {
    await run('backup', backup, '--data', data);
    return async () => {
      await platform.crash();
      await platform.start(await putBack(backup, data));
    };
  };
  return { ...(await runRewind(platform, snapshot, isNoticeable)), log: platform.stderr() };
}

describe('nothing that is accepted after the store has gone back is lost', () => {
  it.each([
    ['restore', (backup, data) => run('restore', backup, '--data', data)],
    ['a copy of the folder', (backup, data) => cp(backup, data, { recursive: true })],
  ])('by %s', async (_, load) => {
    const result = await rewind(async (backup) => {
      const data = await newPath('data');
      await load(backup, data);
      return { data };
    });

    expect(faultsOf(result)).toEqual([]);
    expect(result.sends).toHaveLength(40);
    expect(result.log).toContain('the store has been restored');
  });

  it('by overwriting its files, as a snapshot of the volume does', async () => {
    const result = await rewind(async (backup, data) => {
      for (const name of (await readdir(backup)).filter((one) => one.endsWith('.sqlite'))) {
        await writeFile(join(data, name), await readFile(join(backup, name)));
        for (const suffix of ['-wal', '-shm']) await rm(join(data, name + suffix), { force: true });
      }
    }, false);

    expect(faultsOf(result)).toEqual([]);
    expect(result.sends).toHaveLength(10);
  });
});

// In secure mode, a name that the store has forgotten is gone.
it('registers an agent again that has never started', async () => {
  const platform = await startPlatform({}, 'single', { secure: false });
  const [backup, data] = [await newPath('backup'), await newPath('data')];
  const open = async (name) => {
    const agent = await connect({ name, ...platform.access });
    onTestFinished(() => agent.close({ graceMs: 200 }));
    return agent;
  };
  const echo = await open('echo');
  await echo.on('*', ({ text }) => text).start();
  await run('backup', backup, '--data', platform.transports[0].settings.data);
  const [sender, asker, idle] = await Promise.all(['sender', 'asker', 'idle'].map(open));
  await sender.send({ receiver: 'echo' });
  await asker.ask({ receiver: 'echo' });

  await platform.crash();
  await run('restore', backup, '--data', data);
  await platform.start({ data });

  const ask = async (agent) => (await agent.ask({ receiver: 'echo', content: 'hello' })).text;
  await sender.send({ receiver: 'echo' });
  expect(await ask(idle)).toBe('hello');
  // A question that is asked before its inbox is known to be lost fails with DATA_LOSS.
  await expect.poll(() => ask(asker)).toBe('hello');
  for (const { name, state } of [sender, asker, idle]) {
    expect(await echo.send({ receiver: name })).toMatchObject({ receiverCount: 1 });
    await state.put('note', name);
  }
});

it('has a checker that finds each kind of fault', () => {
  const sends = ['lost', 'doubled', 'kept'].map((text, id) => ({
    receiver: 'a',
    text,
    id: `${id}`,
  }));
  const received = { a: ['doubled', 'doubled', 'kept'] };

  expect(faultsOf({ lostIds: ['2'], sends, received, stopped: ['b'] })).toEqual([
    'b stopped',
    'a got "lost" 0 times',
    'a got "doubled" 2 times',
    'the id 2 was given out twice',
  ]);
});

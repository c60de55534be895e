import { cp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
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

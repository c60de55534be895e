import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { connect } from '@entente/agent';
import { CasaFile } from '@entente/casa';
import { scratchFolder } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { Deployment } from '../../support/deployment.js';
import { startPlatform } from '../../support/platform.js';
import { entente, ROOT } from '../../support/programs.js';
import { numbers, sharedPlatform } from './support.js';

const MiB = 1024 * 1024;
const platform = sharedPlatform({ maxStateNodeSize: '24MiB' }, undefined, { directory: true });
const sample = (name) => join(ROOT, 'fixtures/casa/files', name);
const command = (verb, name, ...args) =>
  entente(['state', verb, '--server', platform.deployment.server, '--as', name, ...args]).ended;

async function scratchPath(name) {
  const { location, remove } = await scratchFolder();
  onTestFinished(remove);
  return join(location.folder, name);
}

it('applies writes that are not awaited in order, with the bytes that they were given', async () => {
  const { state } = await platform.agent('hasty');
  const reused = Buffer.from('a');

  const writes = [
    state.put('gone', Buffer.alloc(2 ** 21)),
    state.deleteAll(),
    state.put('log', Buffer.alloc(2 ** 21)),
    state.put('log', reused),
    state.append('log', reused.fill('b')),
    state.compareAndSet('log', 'ab', 'abc'),
    state.putStream('log', ['d'], { append: true }),
    state.compareAndSetProperty('count', undefined, 1),
    state.setProperty('count', 2),
  ];

  expect((await Promise.all(writes)).filter((result) => result === true)).toHaveLength(3);
  expect(await state.list()).toEqual([{ name: 'log', length: 4 }]);
  expect(await state.getProperty('count')).toBe(2);
});

it('keeps nodes through quitting and unregistering, and from other agents', async () => {
  const first = await platform.agent('keeper');
  await first.state.put('note', 'hello');
  await first.state.append('note', new Uint8Array([33, 33]));
  await first.state.write('note', 1, 'a');
  await first.state.put('empty', '');
  await first.start();
  await first.directory.registered();
  await first.lifecycle.quit();
  await first.closed;
  await platform.transport.unregisterAgent({ name: 'keeper' });
  await expect(first.state.get('note')).rejects.toMatchObject({ code: 'CANCELLED' });

  const { state } = await platform.agent('keeper');

  expect(String(await state.get('note'))).toBe('hallo!!');
  expect(String(await state.read('note', 1, 3))).toBe('all');
  expect(await state.list({ prefix: 'n' })).toEqual([{ name: 'note', length: 7 }]);
  expect([await state.length('empty'), await state.length('none')]).toEqual([0, undefined]);
  expect(await (await platform.agent('stranger')).state.get('note')).toBeUndefined();
  expect([await state.delete('note'), await state.delete('note')]).toEqual([true, false]);
  expect([await state.deleteAll(), await state.deleteAll()]).toEqual([true, false]);
  await expect((await platform.agent()).state.list()).rejects.toThrow('made-up name');
});

it('keeps properties with their types', async () => {
  const { state } = await platform.agent('typist');

  await state.setProperties({ on: false, text: '', whole: 0, real: 0.5, big: 2n ** 62n + 1n });
  await state.setProperty('ratio', { type: 'float', value: 0.25 });
  await state.setProperty('text', undefined);

  expect([...(await state.getProperties())]).toEqual([
    ['on', { type: 'boolean', value: false }],
    ['whole', { type: 'int', value: 0 }],
    ['real', { type: 'double', value: 0.5 }],
    ['big', { type: 'long', value: 2n ** 62n + 1n }],
    ['ratio', { type: 'float', value: 0.25 }],
  ]);
  for (const wrong of [null, [1], { type: 'int', value: 0.5 }])
    await expect(state.setProperty('x', wrong)).rejects.toThrow(/a property is a boolean/);
});

it('loses no update among workers that compare and set', async () => {
  const workers = [await platform.agent('counter'), await platform.agent('counter')];

  await Promise.all(
    numbers(8).map(async (number) => {
      const { state } = workers[number % 2];
      let count, tally;
      do count = await state.getProperty('count');
      while (!(await state.compareAndSetProperty('count', count, (count ?? 0) + 1)));
      do tally = await state.get('tally');
      while (!(await state.compareAndSet('tally', tally, `${tally ?? ''}|`)));
    }),
  );

  expect(await workers[0].state.getProperty('count')).toBe(8);
  expect(await workers[0].state.length('tally')).toBe(8);
});

it('streams more than a message holds, and keeps the old value if that fails', async () => {
  const { state } = await platform.agent('streamer');
  const large = randomBytes(22 * MiB);
  async function* failing() {
    yield large.subarray(0, 3 * MiB);
    throw new Error('unplugged');
  }
  const endless = new Readable({ read: () => endless.push(large.subarray(0, MiB)) });

  await state.put('large', large.subarray(0, 20 * MiB));
  await state.putStream('large', Readable.from(large.subarray(20 * MiB)), { append: true });
  await expect(state.putStream('large', failing())).rejects.toThrow('unplugged');
  await expect(state.putStream('large', endless)).rejects.toThrow('--max-state-node-size');

  await expect.poll(() => endless.destroyed).toBe(true);
  expect((await buffer(state.getStream('large'))).equals(large)).toBe(true);
});

it('imports CASA files and exports the same nodes and properties', async () => {
  const sources = ['09-names.casa', '10-zero-length.casa', '11-properties.casa'].map(sample);
  const path = await scratchPath('out.casa');
  const contents = (file) => file.list().map(({ name }) => [name, file.get(name)]);
  for (const source of sources)
    expect(await command('import', 'migrant', source)).toMatchObject({ status: 0, stderr: '' });
  const { state } = await platform.agent('migrant');
  expect(await state.getProperty('big')).toBe(9007199254740993n);

  const { stdout } = await command('export', 'migrant', path, '--json');

  expect(JSON.parse(stdout)).toEqual({ nodes: 12, properties: 10 });
  expect(new Map(contents(await CasaFile.load(path)))).toEqual(
    new Map(sources.flatMap((source) => contents(new CasaFile(readFileSync(source))))),
  );

  await command('import', 'migrant', sample('02-one-node.casa'), '--replace');
  await command('export', 'migrant', path);
  expect((await CasaFile.load(path)).list()).toEqual([{ name: 'greeting', length: 13 }]);
  expect((await CasaFile.load(`${path}.bak`)).list()).toHaveLength(13);
});

it('exports one moment of an agent that keeps writing, or nothing', async () => {
  const path = await scratchPath('busy.casa');
  const { state } = await platform.agent('busy');
  for (const name of ['first', ...numbers(50), 'last']) await state.put(`${name}`, '0');
  let isExporting = true;
  const exported = command('export', 'busy', path).finally(() => (isExporting = false));
  for (let n = 1; isExporting; n++)
    for (const name of ['first', 'last']) await state.put(name, `${n}`);

  const { status, stderr } = await exported;
  const file = existsSync(path) ? await CasaFile.load(path) : undefined;
  const outcome = file
    ? `first is ahead by ${Number(file.get('first')) - Number(file.get('last'))}`
    : stderr;
  expect(`${status} ${outcome}`).toMatch(/^0 first is ahead by [01]$|^1 .*the state changed/s);
});

it('writes no file that would lack a property', async () => {
  const path = await scratchPath('out.casa');
  await (await platform.agent('odd')).state.setProperty('two words', 1);

  const { status, stderr } = await command('export', 'odd', path);

  expect([status, stderr]).toEqual([1, expect.stringContaining('"two words"')]);
  expect(existsSync(path)).toBe(false);
});

it('appends once each through a crash, and goes on from a backup', async () => {
  const source = await startPlatform({}, 'single');
  const writer = await connect({ name: 'diarist', server: source.server, onError() {} });
  onTestFinished(() => writer.close({ graceMs: 200 }));
  const bytes = Buffer.from(numbers(256));
  await writer.state.setProperty('pages', 256);
  let restarted;
  for (const byte of bytes) {
    const appended = writer.state.append('diary', Buffer.of(byte));
    if (byte === 100) restarted = source.crash().then(() => source.start());
    await appended;
  }
  await restarted;
  const backup = await scratchPath('backup');
  await entente(['backup', backup, '--data', source.transports[0].settings.data]).ended;

  const target = await Deployment.create({ directory: true });
  onTestFinished(() => target.remove());
  const { data, databaseUrl } = target.transports[0].settings;
  const into = databaseUrl ? ['--database-url', databaseUrl] : ['--data', data];
  expect(await entente(['restore', backup, ...into]).ended).toMatchObject({ status: 0 });
  await target.start();

  const reader = await connect({ name: 'diarist', server: target.server });
  onTestFinished(() => reader.close());
  expect(await reader.state.get('diary')).toEqual(bytes);
  expect(await reader.state.getProperty('pages')).toBe(256);
});

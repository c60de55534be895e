import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { CasaFile } from '@entente/casa';
import { scratchFolder } from '@entente/store/testing';
import { beforeEach, expect, it } from 'vitest';
import { entente, node, ROOT } from '../support/programs.js';

const sample = (name) => fs.readFileSync(join(ROOT, 'fixtures/casa/files', name));

let folder;
let path;

beforeEach(async () => {
  const { location, remove } = await scratchFolder();
  folder = location.folder;
  path = join(folder, 'agent.casa');
  return remove;
});

function file([command, ...args], input = '') {
  const { child, ended } = entente(['file', command, path, ...args]);
  child.stdin.on('error', () => {}).end(input);
  return ended;
}

it('puts, appends, lists, gets and removes any bytes', async () => {
  const bytes = Buffer.from(Array.from({ length: 3000 }, (_, at) => at % 256));
  await file(['put', 'é'], bytes.subarray(0, 1200));
  await file(['append', 'é'], bytes.subarray(1200));
  await file(['put', 'gone'], 'x');

  expect(await file(['rm', 'gone'])).toEqual({ status: 0, stdout: '', stderr: '' });
  expect(JSON.parse((await file(['ls', '--json'])).stdout)).toEqual([{ name: 'é', length: 3000 }]);
  const got = spawnSync(process.execPath, [
    join(ROOT, 'dist/entente.js'),
    'file',
    'get',
    path,
    'é',
  ]);
  expect(got.stdout).toEqual(bytes);
  for (const command of ['get', 'rm'])
    expect(await file([command, 'gone'])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining(`no node "gone"`),
    });
});

it('defragments, and overwrites no earlier backup', async () => {
  fs.writeFileSync(path, sample('07-reuse.casa'));
  fs.writeFileSync(`${path}.bak`, 'earlier');
  const expected = new CasaFile(sample('07-reuse.casa'));
  expected.defragment();

  await file(['defrag']);

  expect(fs.readFileSync(path)).toEqual(expected.toBytes());
  expect(fs.readFileSync(`${path}.bak`, 'utf8')).toBe('earlier');
  expect(fs.readFileSync(`${path}.bak1`)).toEqual(sample('07-reuse.casa'));
});

it.each([
  [Buffer.from('my notes'), 'not a CASA file: offset 0'],
  [sample('04-fragmented.casa').subarray(0, 5000), 'damaged at offset 4104'],
])('leaves a wrong or cut file untouched (%#)', async (bytes, message) => {
  fs.writeFileSync(path, bytes);

  const { status, stderr } = await file(['put', 'a'], 'x');

  expect([status, stderr]).toEqual([1, expect.stringContaining(`${path}: ${message}`)]);
  expect(fs.readFileSync(path)).toEqual(bytes);
  expect(fs.readdirSync(folder)).toEqual(['agent.casa']);
});

it('creates no file only to remove from it', async () => {
  expect((await file(['rm', 'a'])).stderr).toContain('no such file');
  expect(fs.readdirSync(folder)).toEqual([]);
});

it('loses no write when processes and promises write at once', async () => {
  const append = () => CasaFile.update(path, (casa) => casa.append('log', Buffer.from('x')));

  await Promise.all([1, 2, 3, 4].flatMap(() => [file(['append', 'log'], 'x'), append(), append()]));

  expect((await CasaFile.load(path)).length('log')).toBe(12);
});

it("writes through a link, and keeps the file's mode", async () => {
  const real = join(folder, 'real.casa');
  fs.writeFileSync(real, sample('01-empty.casa'), { mode: 0o600 });
  fs.symlinkSync(real, path);

  await CasaFile.update(path, (casa) => casa.put('a', Buffer.from('x')));

  expect((await CasaFile.load(real)).has('a')).toBe(true);
  expect(fs.statSync(real).mode & 0o777).toBe(0o600);
});

it('holds the old content or the new after a kill, and the next writer tidies up', async () => {
  const bytes = 8_000_000;
  const writer = `
    import { CasaFile } from './dist/casa.js';
    for (let round = 0; ; round++) {
      await CasaFile.update(process.argv[1], (file) => {
        for (const name of ['a', 'b']) file.put(name, Buffer.alloc(${bytes}, round));
      });
      console.log(round);
    }`;
  const drafts = () => fs.readdirSync(folder).filter((name) => name !== 'agent.casa');
  const isWriting = () =>
    drafts().some((name) => fs.statSync(join(folder, name), { throwIfNoEntry: false })?.size);

  // A kill may come just after a write. Three must land inside one.
  for (let interrupted = 0; interrupted < 3;) {
    const { child, output, ended } = node(['--input-type=module', '-e', writer, path]);
    await expect.poll(() => output.stdout !== '' && isWriting(), { interval: 1 }).toBe(true);
    child.kill('SIGKILL');
    const confirmed = Number((await ended).stdout.trim().split('\n').at(-1));
    interrupted += drafts().length;

    const survivor = await CasaFile.load(path);
    const [round] = survivor.read('a', 0, 1);
    expect([confirmed, confirmed + 1]).toContain(round);
    for (const name of ['a', 'b'])
      expect(Buffer.alloc(bytes, round).equals(survivor.get(name))).toBe(true);
  }

  await CasaFile.update(path, (casa) => casa.delete('a'));
  expect(drafts()).toEqual([]);
});

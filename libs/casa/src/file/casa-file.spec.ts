import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { CasaFile } from './casa-file.js';

const sample = (name) =>
  readFileSync(new URL(`../../../../fixtures/casa/files/${name}`, import.meta.url));
const { files } = JSON.parse(sample('manifest.json').toString());
const FREE_LIST = '_*free block list';

const data = (length, seed = 0) => Buffer.from(Array.from({ length }, (_, i) => (seed + i) % 251));
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const reopened = (file) => new CasaFile(file.toBytes());
const bytesOf = (file) => Buffer.from(file.toBytes());

function typed({ name, type, value }) {
  const parse = { boolean: JSON.parse, String, long: BigInt }[type] ?? Number;
  return [name, { type, value: parse(value) }];
}

function apply(file, { op, name, length, seed, properties }) {
  if (op === 'setProperties') file.setProperties(properties.map(typed));
  else if (op === 'write') file.write(name, file.length(name), data(length, seed));
  else file[op](name, data(length ?? 0, seed));
}

describe.each(files)('$file', ({ file: path, operations, nodes, freeBlocks, ...rest }) => {
  it('reads as CASA reads it', () => {
    const file = new CasaFile(sample(path));

    expect(file.list().map((node) => ({ ...node, sha256: sha256(file.get(node.name)) }))).toEqual(
      nodes.map(({ name, length, sha256 }) => ({ name, length, sha256 })),
    );
    expect(file.length(FREE_LIST)).toBe(4 * (freeBlocks?.length ?? 0));
    expect(file.getProperties()).toEqual(new Map(rest.propertiesReadBack?.map(typed)));
    expect(file.version).toBe('1.0.0');
  });

  it.each([
    ['in one go', (file) => file],
    ['reopened after each step', reopened],
  ])('is written byte for byte, %s', (_, next) => {
    let file = new CasaFile();
    for (const operation of operations) apply((file = next(file)), operation);

    expect(sha256(file.toBytes())).toBe(sha256(sample(path)));
  });
});

it('holds what a map would, after any operations', () => {
  const step = fc.record({
    op: fc.constantFrom('put', 'append', 'write', 'delete', 'delete', 'defragment', 'reopen'),
    name: fc.constantFrom('a', 'b', '', 'n'.repeat(700)),
    length: fc.constantFrom(0, 1, 64, 999, 1000, 1001, 3000, 260_000),
    position: fc.nat(2500),
  });
  const source = data(300_000);
  const check = (steps) => {
    const model = new Map();
    let file = new CasaFile();
    for (const [count, { op, name, length, position }] of steps.entries()) {
      const [bytes, old] = [source.subarray(count, count + length), model.get(name) ?? data(0)];
      if (op === 'reopen') file = reopened(file);
      else if (op === 'delete') expect(file.delete(name)).toBe(model.delete(name));
      else if (op === 'defragment') {
        file.defragment();
        for (const [key, value] of model) if (value.length === 0) model.delete(key);
      } else {
        if (op === 'write') file.write(name, position, bytes);
        else file[op](name, bytes);
        const around = [old.subarray(0, position), bytes, old.subarray(position + length)];
        const parts = { put: [bytes], append: [old, bytes], write: around }[op];
        if (length > 0 || model.has(name)) model.set(name, Buffer.concat(parts));
      }
    }
    const saved = reopened(file);
    expect(saved.list().map(({ name }) => [name, sha256(saved.get(name))])).toEqual(
      [...model].map(([name, bytes]) => [name, sha256(bytes)]),
    );
  };
  fc.assert(fc.property(fc.array(step, { maxLength: 40, size: 'max' }), check), { seed: 9000 });
});

it('reads at a position, across blocks and past the end', () => {
  const file = new CasaFile();
  file.put('a', data(2500));

  expect(file.read('a', 990, 1020)).toEqual(data(1020, 990));
  expect(file.read('a', 2490, 100)).toEqual(data(10, 2490));
  expect([file.read('a', 9000), file.read('b', 0)]).toEqual([data(0), data(0)]);
  expect(() => file.get('b')).toThrow(expect.objectContaining({ kind: 'not-found' }));
  expect(() => file.read('a', -1)).toThrow(/position must be a whole number/);
});

it('compares and sets', () => {
  const file = new CasaFile();
  const expectations = [data(1), undefined, undefined, data(1), data(2)];

  const results = expectations.map((expected, at) =>
    file.compareAndSet('a', expected, data(at + 1)),
  );

  expect(results).toEqual([false, true, false, false, true]);
  expect(file.get('a')).toEqual(data(5));
});

it('streams, and ignores a stream that fails', async () => {
  const file = new CasaFile();
  const large = Buffer.alloc(1_500_000, 'abcdefg');
  async function* failing() {
    yield data(10);
    throw new Error('unplugged');
  }

  await file.putStream('a', [large.subarray(0, 70), large.subarray(70, 90)]);
  await file.putStream('a', [large.subarray(90)], { append: true });
  await expect(file.putStream('a', failing())).rejects.toThrow('unplugged');

  expect(sha256(Buffer.concat([...file.getStream('a')]))).toBe(sha256(large));
});

it.each([
  ['_*index', /reserved/],
  [FREE_LIST, /reserved/],
  ['n'.repeat(32_768), /32767/],
  ['half \ud83d', /lone surrogate/],
])('refuses a name that would damage the file (%#)', (name, message) => {
  const file = new CasaFile();

  expect(() => file.put(name, data(1))).toThrow(message);
  expect(bytesOf(file)).toEqual(sample('01-empty.casa'));
});

it('keeps the longest name, and refuses to delete the index', () => {
  const file = new CasaFile();
  file.put('n'.repeat(32_767), data(1));
  file.put('later', data(2));

  expect(() => file.delete('_*index')).toThrow(/reserved/);
  expect(reopened(file).list()).toMatchObject([{ length: 1 }, { name: 'later' }]);
});

it.each([2022, 2024])("deletes a node whose record is at the index block's edge, %i", (at) => {
  const file = new CasaFile();
  file.put('n'.repeat((at - 26) / 2), data(1));
  expect(file.length('_*index')).toBe(at);
  file.put('edge', data(1));

  expect(file.delete('edge')).toBe(true);
  expect(reopened(file).has('edge')).toBe(false);
});

it('uses no free-list entry that is not a free block', () => {
  const bytes = sample('06-free-list.casa');
  for (const [entry, offset] of [3080, 2056, 3080, 77].entries())
    bytes.writeUInt32BE(offset, 8200 + 24 + 4 * entry);
  const file = new CasaFile(bytes);

  file.put('new', data(4000));

  expect(reopened(file).get('new')).toEqual(data(4000));
  expect(reopened(file).get('keep-1')).toEqual(data(100, 1));
});

it('does not revive bytes that CASA left after a block that is not full', () => {
  const bytes = sample('04-fragmented.casa');
  bytes.writeUInt32BE(988, 2056 + 10);
  const file = new CasaFile(bytes);
  expect(file.get('a')).toEqual(data(12));

  file.append('a', data(988, 12));

  expect(reopened(file).get('a')).toEqual(data(1000));
});

it('ignores a last record that is cut short, and writes over it', () => {
  const bytes = sample('02-one-node.casa');
  bytes.writeUInt32BE(bytes.readUInt32BE(8 + 10) + 3, 8 + 10);
  const file = new CasaFile(bytes);

  file.put('a', data(1));

  expect(reopened(file).list()).toEqual([{ name: 'a', length: 1 }]);
});

it.each([
  ['a wrong magic number', 0, 0, /not a CASA file: offset 0/],
  ['a cycle', 5128 + 14, 2056, /offset 2056: the block at 5128 leads here, which makes a cycle/],
  ['a cycle in the index', 8 + 14, 8, /offset 8: .* cycle/],
  ['a shared block', 3080 + 14, 5128, /offset 5128: .* another node/],
  ['a link into a block', 2056 + 14, 3000, /offset 3000: .* no block starts here/],
  ['a block of no size', 3080 + 6, 0, /offset 3080: the block's size, 0/],
  ['too many unused bytes', 3080 + 10, 1001, /offset 3080: .* unused/],
  ['no block magic', 3080, 0, /offset 3080: a block should start here/],
])('names the offset of %s', (_, at, value, message) => {
  const bytes = sample('04-fragmented.casa');
  bytes.writeUInt32BE(value, at);

  expect(() => new CasaFile(bytes)).toThrow(message);
});

it('names an offset wherever a file is cut', () => {
  const bytes = sample('02-one-node.casa');
  for (let length = 0; length < bytes.length; length++)
    expect(() => new CasaFile(bytes.subarray(0, length))).toThrow(/offset \d+/);
});

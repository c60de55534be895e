import { randomBytes } from 'node:crypto';
import { pages } from '@entente/contracts';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { all, download, failure, MiB, piece, startState, upload, write } from './harness.mjs';

const ann = { agent: 'ann' };
const text = async (state, fields) => (await download(state, fields)).toString();
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

it('holds what a buffer would, after any writes, and leaves nothing behind', async () => {
  const { state, chunks, sweep } = await startState();
  const step = fc.record({
    op: fc.constantFrom('put', 'append', 'write', 'write', 'upload', 'uploadMore'),
    length: fc.constantFrom(0, 1, 700, 65_535, 65_536, 65_537, 200_000, 1_300_000),
    at: fc.constantFrom(0, 1, 65_535, 65_536, 100_000, 1_299_999, Infinity),
  });
  let model = Buffer.alloc(0);

  for (const { op, length, at } of fc.sample(step, { seed: 5, numRuns: 80 })) {
    const data = randomBytes(length);
    const append = op === 'append' || op === 'uploadMore';
    const position = op === 'write' ? Math.min(at, model.length) : undefined;
    await (op.startsWith('upload') ? upload : write)(state, data, { append, position });
    const around = [model.subarray(0, position), data, model.subarray(position + length)];
    model = Buffer.concat(op === 'write' ? around : append ? [model, data] : [data]);

    const from = Math.min(at, 2 * MiB);
    const part = await state.readNode({ ...ann, name: 'n', position: from, length: 70_000 });
    expect(part.node.length).toBe(model.length);
    expect(part.data.equals(model.subarray(from, from + 70_000))).toBe(true);
    expect((await download(state)).equals(model)).toBe(true);
  }

  await sweep();
  expect(sum(await chunks())).toBe(model.length);
  await state.deleteState(ann);
  await sweep();
  expect(await chunks()).toEqual([]);
});

it('joins small appends into one chunk', async () => {
  const { state, chunks } = await startState();

  await Promise.all([...'abcdefghij'].map((letter) => write(state, letter, { append: true })));

  expect([...(await text(state))].sort().join('')).toBe('abcdefghij');
  expect(await chunks()).toEqual([10]);
});

it('keeps any name exactly, and lists by page and prefix in order of creation', async () => {
  const { state } = await startState();
  const long = [...'abcdefghijkl'].map((letter) => letter + '語'.repeat(32_766));
  const names = ['b', '', 'nul\0', 'é', 'e\u0301', 'B', "b'%", ...long];
  for (const name of [...names, 'b']) await write(state, name.slice(0, 3), { name });
  const list = async (fields) =>
    (await all(pages((pageToken) => state.listNodes({ ...ann, pageToken, ...fields })))).map(
      ({ nodes }) => nodes.map(({ name }) => name),
    );

  expect(await list({})).toEqual([names.slice(0, 17), names.slice(17)]);
  expect(await list({ prefix: 'b', pageSize: 1 })).toEqual([['b'], ["b'%"], [long[1]]]);
  expect(await text(state, { agent: 'ANN', name: 'nul\0' })).toBe('nul');
  expect(await list({ agent: 'bob' })).toEqual([[]]);
});

it('lets one of several compare-and-sets win, and never reuses a version', async () => {
  const { state } = await startState();
  const results = await Promise.allSettled(
    [...'abcde'].map((letter) => write(state, letter, { expectedVersion: 0 })),
  );
  const codes = results.map(({ reason }) => reason?.code).sort();
  expect(codes).toEqual([...Array(4).fill('ABORTED'), undefined]);
  const expectedVersion = results.find(({ value }) => value).value.node.version;

  await state.deleteState(ann);
  await write(state, 'again');

  await expect(upload(state, Buffer.alloc(2 * MiB), { expectedVersion })).rejects.toMatchObject(
    failure('ABORTED', `not the expected ${expectedVersion}`),
  );
  await expect(state.deleteNode({ ...ann, name: 'n', expectedVersion })).rejects.toMatchObject(
    failure('ABORTED'),
  );
  expect(await text(state)).toBe('again');
});

it('gives a repeated request its first answer, for five minutes', async () => {
  const { state, clock, sweep } = await startState();
  const append = () => write(state, 'x', { append: true, requestId: 'r1' });
  expect(await append()).toEqual(await append());
  expect(await text(state)).toBe('x');

  await clock.advance(5 * 60_000);
  await sweep();
  await append();

  expect(await text(state)).toBe('xx');
  const remove = (requestId) => state.deleteNode({ ...ann, name: 'n', requestId });
  const answers = [await remove('r2'), await remove('r2'), await remove('r3')];
  expect(answers.map(({ existed }) => existed)).toEqual([true, true, false]);
});

it('refuses a write that it could not remember, and forgets none early', async () => {
  const { state, clock, sweep } = await startState({ maxStateRequests: '2' });
  const append = (id) => write(state, id, { append: true, requestId: id.repeat(100) });
  await append('a');
  await append('b');

  await expect(append('c')).rejects.toMatchObject(
    failure('RESOURCE_EXHAUSTED', '--max-state-requests'),
  );
  await append('a');
  await clock.advance(5 * 60_000);
  await sweep();
  await append('c');

  expect(await text(state)).toBe('abc');
});

it('still knows a request that is repeated after a long absence', async () => {
  const { state, database, sweepAsIfJustStarted } = await startState();
  const append = () => write(state, 'x', { append: true, requestId: 'r1' });
  await append();
  await database.transaction((transaction) =>
    transaction.query('UPDATE directory.state_answers SET until_ms = 1'),
  );

  await sweepAsIfJustStarted();
  await append();

  expect(await text(state)).toBe('x');
});

it.each([
  ['ends early', 'INVALID_ARGUMENT', (finish) => finish()],
  ['falls silent', 'DEADLINE_EXCEEDED', (_, { clock }) => clock.advance(60_000)],
  ['is cancelled', 'CANCELLED', (_, __, call) => call.abort()],
])('changes nothing for an upload that %s', async (_, code, interrupt) => {
  const service = await startState();
  const { state, chunks, sweep } = service;
  await write(state, 'old');
  const call = new AbortController();
  let finish;
  async function* pieces() {
    yield piece({ data: Buffer.alloc(2 * MiB) });
    await new Promise((resolve) => (finish = resolve));
  }
  const outcome = all(state.uploadNode(pieces(), call)).catch((error) => error);
  await expect.poll(() => finish).toBeDefined();
  await sweep();
  expect(sum(await chunks())).toBe(2 * MiB + 3);
  expect(await text(state)).toBe('old');

  await interrupt(finish, service, call);

  expect(await outcome).toMatchObject(failure(code));
  await sweep();
  expect(await chunks()).toEqual([3]);
});

it('downloads through an append, but never mixes two contents', async () => {
  const { state } = await startState();
  await upload(state, Buffer.alloc(3 * MiB));
  const pieces = state.downloadNode({ ...ann, name: 'n' })[Symbol.asyncIterator]();
  await pieces.next();

  await write(state, 'more', { append: true });
  expect((await pieces.next()).value.data.length).toBe(MiB);
  await write(state, 'x', { position: 0 });

  await expect(pieces.next()).rejects.toMatchObject(failure('ABORTED', 'changed while'));
});

it('names the limit that a write would pass, and frees room again', async () => {
  const { state } = await startState({
    maxStateNodeSize: '2KiB',
    maxStateSize: '3KiB',
    maxStateNodes: '2',
  });
  const over = (flag) => failure('RESOURCE_EXHAUSTED', flag);
  await write(state, Buffer.alloc(2048));

  await expect(write(state, 'x', { append: true })).rejects.toMatchObject(over('-node-size'));
  await expect(upload(state, Buffer.alloc(2049))).rejects.toMatchObject(over('-node-size'));
  const fill = (bytes) => write(state, Buffer.alloc(bytes), { name: 'm' });
  await expect(fill(1023)).rejects.toMatchObject(over('--max-state-size'));
  await fill(1022);
  await write(state, '');
  await expect(write(state, '', { name: 'o' })).rejects.toMatchObject(over('--max-state-nodes'));

  await state.deleteNode({ ...ann, name: 'm' });
  expect((await fill(2048)).node.length).toBe(2048);
});

it.each([
  ['writeNode', { agent: '' }, 'INVALID_ARGUMENT', 'the agent is missing'],
  ['writeNode', { agent: 'anon-1' }, 'FAILED_PRECONDITION', 'made-up name'],
  ['writeNode', { name: '_*properties' }, 'INVALID_ARGUMENT', 'reserved'],
  ['writeNode', { name: 'n'.repeat(32_768) }, 'INVALID_ARGUMENT', 'longer than 32767'],
  ['writeNode', { position: 3 * MiB + 1 }, 'OUT_OF_RANGE', 'past the end'],
  ['writeNode', { position: -1 }, 'INVALID_ARGUMENT', 'position is -1'],
  ['writeNode', { requestId: '\0' }, 'INVALID_ARGUMENT', 'request id'],
  ['readNode', {}, 'OUT_OF_RANGE', 'use DownloadNode'],
  ['readNode', { name: 'other' }, 'NOT_FOUND', 'no node "other"'],
  ['listNodes', { pageToken: 'x' }, 'INVALID_ARGUMENT', 'page token'],
])('refuses a bad %s (%#)', async (method, fields, code, message) => {
  const { state } = await startState();
  await write(state, Buffer.alloc(3 * MiB));

  await expect(state[method](piece(fields))).rejects.toMatchObject(failure(code, message));
});

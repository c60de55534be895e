import { expect, it } from 'vitest';
import { download, failure, Names, startState, write } from './harness.mjs';

const found = (state, agent = 'ann') => download(state, { agent }).then(String, ({ code }) => code);

async function setUp() {
  const names = new Names();
  const service = await startState({}, names);
  return { ...service, names, stored: () => service.sweep().then(service.chunks) };
}

it('is only for the holder of the name', async () => {
  const { names, as, state } = await setUp();
  const [ann, bob] = [names.create('Ann'), names.create('bob')];
  await write(as(ann), 'secret', { agent: '' });
  const others = [
    { ...bob, roles: ['admin'] },
    { ...bob, name: '', roles: ['service'] },
    { ...bob, delegation: { holder: ann, permissions: ['send', 'read', 'manage'] } },
  ];

  expect(await found(as(ann))).toBe('secret');
  for (const other of others) expect(await found(as(other))).toBe('PERMISSION_DENIED');
  expect(await found(state)).toBe('NOT_FOUND');
});

it.each(['tell', 'forget'])('goes with the name (the naming service does: %s)', async (how) => {
  const { names, as, stored } = await setUp();
  const [first, bob] = [names.create('ann'), names.create('bob')];
  await write(as(first), 'secret');
  await write(as(bob), 'x', { agent: 'bob' });
  names.release(first);
  expect(await found(as(names.create('ann')))).toBe('NOT_FOUND');

  names[how]();

  await expect.poll(stored).toEqual([1]);
  await expect(write(as(first), 'late')).rejects.toMatchObject(failure('UNAUTHENTICATED'));
});

it.each(['tell', 'forget'])('passes from open mode to the first holder (%s)', async (how) => {
  const { names, as, state } = await setUp();
  await write(state, 'from open mode');
  const ann = names.create('ANN');

  names[how]();

  await expect.poll(() => found(as(ann))).toBe('from open mode');
  expect(await found(state)).toBe('NOT_FOUND');
});

it('passes to no second holder, even if the first never used it', async () => {
  const { names, as, state, stored } = await setUp();
  await write(state, 'from open mode');
  names.release(names.create('ann'));
  const second = as(names.create('ann'));
  expect(await found(second)).toBe('UNAVAILABLE');

  names.tell();

  await expect.poll(() => found(second)).toBe('NOT_FOUND');
  expect(await stored()).toEqual([]);
});

import { nameKey } from '@entente/contracts';
import { expect, it } from 'vitest';
import { download, failure, Names, startState, write } from './harness.mjs';

const found = (state, agent = 'ann') => download(state, { agent }).then(String, ({ code }) => code);

async function setUp() {
  const names = new Names();
  const service = await startState({}, names);
  return { ...service, names, stored: () => service.sweep().then(service.chunks) };
}

it('is only for the holder of the name', async () => {
  const { names, as } = await setUp();
  const [ann, bob] = [names.create('Ann'), names.create('bob')];
  await write(as(ann), 'secret', { agent: '' });
  const others = [
    { ...bob, roles: ['admin'] },
    { ...bob, name: '', roles: ['service'] },
    { ...bob, delegation: { holder: ann, permissions: ['send', 'read', 'manage'] } },
  ];

  expect(await found(as(ann))).toBe('secret');
  for (const other of others) expect(await found(as(other))).toBe('PERMISSION_DENIED');
});

it('is the same in open mode as for the holder of the name', async () => {
  const { names, as, state } = await setUp();
  const ann = as(names.create('Ann'));
  await write(ann, 'secure');

  await write(state, ', open', { append: true });

  expect([await found(state), await found(ann)]).toEqual(['secure, open', 'secure, open']);
});

it('goes with a name whose holder saved it only in open mode', async () => {
  const { names, as, state, stored, database } = await setUp();
  const first = names.create('ann');
  names.tell();
  await expect
    .poll(() => database.query('SELECT names_cursor AS cursor FROM directory.state_head'))
    .toEqual([{ cursor: 1 }]);
  await write(state, 'secret');
  names.release(first);
  const second = as(names.create('ann'));

  names.tell();

  await expect.poll(stored).toEqual([]);
  expect(await found(second)).toBe('NOT_FOUND');
});

it('loses neither half of a state that the last release split between the modes', async () => {
  const { names, as, state, database, joinSplitStates, sweep } = await setUp();
  const ann = as(names.create('ann'));
  for (const [client, agent, mode] of [
    [ann, 'ann', 'secure'],
    [state, 'half', 'open'],
  ]) {
    for (const name of ['both', mode]) await write(client, mode, { agent, name });
    const changes = ['both', mode].map((key) => ({ key, value: { stringValue: mode } }));
    await client.setProperties({ agent, changes });
  }
  await database.transaction((one) =>
    one.query('UPDATE directory.state_spaces SET agent = $1', [nameKey('ann')]),
  );

  await joinSplitStates();
  await sweep();

  const all = { both: 'secure', secure: 'secure', 'both.open-mode': 'open', open: 'open' };
  for (const client of [ann, state]) {
    const { properties } = await client.getProperties({ agent: 'ann' });
    expect(properties.map(({ key, value }) => [key, value.stringValue])).toEqual(
      Object.entries(all),
    );
    for (const [name, text] of Object.entries(all))
      expect(String(await download(client, { name }))).toBe(text);
  }
  for (const name of Object.keys(all)) await ann.deleteNode({ agent: 'ann', name });
  await ann.setProperties({ agent: 'ann', changes: Object.keys(all).map((key) => ({ key })) });
  expect(await database.query('SELECT bytes, nodes FROM directory.state_spaces')).toEqual([
    { bytes: 0, nodes: 0 },
  ]);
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
  expect(await found(state)).toBe('from open mode');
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

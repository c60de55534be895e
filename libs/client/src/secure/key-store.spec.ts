import { chmod, mkdtemp, readdir, rm, stat, utimes, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { generateKey, signCredential } from '@entente/identity';
import { expect, it, onTestFinished } from 'vitest';
import { KeyStore, LOGIN } from './key-store.js';

async function newStore() {
  const parent = await mkdtemp(join(tmpdir(), 'entente-keys-'));
  onTestFinished(() => rm(parent, { recursive: true, force: true }));
  const folder = join(parent, 'credentials');
  return { store: new KeyStore(folder), folder, parent };
}

async function newEntry() {
  const key = generateKey();
  const holder = { id: 'id', name: 'ann', serial: 1, principal: 'ann', trustLevel: 0 };
  const claims = { ...holder, roles: [], publicKey: key.publicKey, issuedAtMs: 0, expiresAtMs: 0 };
  return { key, credential: await signCredential(claims, key) };
}

it('keeps each name apart, without case, where only the owner can read it', async () => {
  const { store, folder } = await newStore();
  const [login, ann] = [await newEntry(), await newEntry()];

  await store.put(LOGIN, login);
  await store.put('Ann', ann);

  const later = new KeyStore(folder);
  expect((await later.get(LOGIN)).key.id).toBe(login.key.id);
  expect(await later.get('ANN')).toMatchObject({ key: { id: ann.key.id } });
  expect(await later.get('login')).toBeUndefined();
  expect(await later.names()).toEqual(['ann']);
  const paths = [folder, ...(await readdir(folder)).map((file) => join(folder, file))];
  const modes = await Promise.all(paths.map(async (path) => (await stat(path)).mode & 0o777));
  expect(modes).toEqual([0o700, 0o600, 0o600]);
});

it.each(['../outside', 'a/b', 'x'.repeat(5000)])('stays in its folder: %#', async (name) => {
  const { store, folder, parent } = await newStore();

  await store.put(name, await newEntry());

  expect(await readdir(parent)).toEqual(['credentials']);
  expect(await readdir(folder)).toHaveLength(1);
});

it('never shows a reader half of a write', async () => {
  const { store } = await newStore();
  const entries = await Promise.all(Array.from({ length: 20 }, newEntry));
  await store.put('ann', entries[0]);

  const seen = await Promise.all(
    entries.map(
      async (entry) => (await Promise.all([store.put('ann', entry), store.get('ann')]))[1],
    ),
  );

  for (const { key, credential } of seen)
    expect(entries.find((entry) => entry.key.id === key.id).credential).toBe(credential);
});

it('names a damaged file without quoting it', async () => {
  const { store, folder } = await newStore();
  await store.write('login.json', '{"key":{"d":"private');

  const error = await store.get(LOGIN).catch((error) => error);

  expect(error.message).toBe(`${folder}/login.json is damaged; remove it, and log in again`);
  expect(error.cause).toBeUndefined();
});

it('takes over the lock of a process that died', async () => {
  const { store, folder } = await newStore();
  await store.checkWritable();
  const lock = join(folder, '.login.json.lock');
  await writeFile(lock, '');
  await utimes(lock, 0, 0);

  expect(await store.exclusively(LOGIN, async () => 'done')).toBe('done');
  expect(await readdir(folder)).toEqual([]);
});

it('keeps in memory what a read-only folder cannot take', async () => {
  const { parent } = await newStore();
  const entry = await newEntry();
  await chmod(parent, 0o555);
  // No mode stops root.
  if (process.geteuid() === 0) {
    process.seteuid(65_534);
    onTestFinished(() => process.seteuid(0));
  }
  const store = new KeyStore(parent);

  await store.exclusively('ann', () => store.put('ann', entry));

  expect(await new KeyStore(parent).get('ann')).toBe(entry);
  expect(await readdir(parent)).toEqual([]);
  await expect(store.checkWritable()).rejects.toThrow('cannot keep credentials');
});

it('shares entries in memory only within a scope', async () => {
  const entry = await newEntry();

  await new KeyStore(undefined, 'one').put(LOGIN, entry);

  expect(await new KeyStore(undefined, 'one').get(LOGIN)).toBe(entry);
  expect(await new KeyStore(undefined, 'another').get(LOGIN)).toBeUndefined();
});

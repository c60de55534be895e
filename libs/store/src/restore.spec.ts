import { readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { backUp, migrate, openDatabase, restore, sqlitePath } from './index.js';
import { scratchFolder, scratchStore } from './testing.js';

const schema = (name, ...later) => ({
  name,
  migrations: [
    {
      sql: `CREATE TABLE ${name}.notes (id BIGINT PRIMARY KEY, body TEXT); INSERT INTO ${name}.notes VALUES (1, 'first')`,
    },
    ...later,
  ],
});

async function withDatabase(location, name, work) {
  const database = await openDatabase(location, name);
  return work(database).finally(() => database.close());
}

async function setUp() {
  const scratches = [await scratchFolder(), await scratchStore()];
  for (const { remove } of scratches) onTestFinished(remove);
  const [source, target] = scratches.map(({ location }) => location);
  for (const name of ['shop', 'bank']) {
    await withDatabase(source, name, async (database) => {
      await migrate(database, schema(name).migrations);
      await database.transaction((transaction) =>
        transaction.script(
          `UPDATE ${name}.notes SET body = 'changed'; INSERT INTO ${name}.notes VALUES (2, NULL)`,
        ),
      );
    });
  }
  const backup = join(source.folder, 'nested', 'backup');
  await backUp(source.folder, ['shop', 'bank'], backup);
  return { source, target, backup };
}

const notes = (location, name) =>
  withDatabase(location, name, (database) =>
    database.query(`SELECT * FROM ${name}.notes ORDER BY id`),
  );

it('restores an older backup whole, and brings it up to date', async () => {
  const { target, backup } = await setUp();

  await restore(
    backup,
    [
      schema('shop', { sql: "UPDATE shop.notes SET body = body || '!'" }),
      schema('bank'),
      schema('newer'),
    ],
    target,
  );

  expect(await notes(target, 'shop')).toEqual([
    { id: 1, body: 'changed!' },
    { id: 2, body: null },
  ]);
  expect(await notes(target, 'bank')).toHaveLength(2);
});

it('overwrites neither a backup nor a store that has data', async () => {
  const { source, target, backup } = await setUp();
  await restore(backup, [schema('shop')], target);

  await expect(backUp(source.folder, ['shop'], backup)).rejects.toThrow(/exists already/);
  await expect(restore(backup, [schema('shop')], target)).rejects.toThrow(/has shop data already/);
  expect(readdirSync(join(backup, '..'))).toEqual(['backup']);
});

it.each([
  ['cut short', (path) => truncateSync(path, 5000)],
  ['missing', (path) => rmSync(path)],
  ['empty', (path) => truncateSync(path, 0)],
  [
    'something else',
    (path) => writeFileSync(path, 'not a database, though long enough to have a header'),
  ],
])('restores nothing if one file is %s, so that it can be tried again', async (_, damage) => {
  const { source, target, backup } = await setUp();
  damage(sqlitePath(backup, 'bank'));

  await expect(restore(backup, [schema('shop'), schema('bank')], target)).rejects.toThrow(
    /bank.sqlite is (damaged|missing)/,
  );

  await restore(source.folder, [schema('shop'), schema('bank')], target);
  expect(await notes(target, 'shop')).toHaveLength(2);
});

it('refuses a backup from a newer release, and a folder that is none', async () => {
  const { target, backup } = await setUp();
  await expect(restore(backup, [{ name: 'shop', migrations: [] }], target)).rejects.toThrow(
    /run a newer release/,
  );
  await expect(restore(join(backup, 'missing'), [schema('shop')], target)).rejects.toThrow(
    /no Entente backup/,
  );
  await expect(backUp(join(backup, 'missing'), ['shop'], join(backup, 'copy'))).rejects.toThrow(
    /no Entente data/,
  );
});

it('leaves what was deleted out of a backup', async () => {
  const { source } = await setUp();
  await withDatabase(source, 'shop', (database) =>
    database.transaction(async (transaction) => {
      await transaction.query('INSERT INTO shop.notes VALUES (3, $1)', ['secret'.repeat(9000)]);
      await transaction.query('DELETE FROM shop.notes WHERE id = 3');
    }),
  );
  const backup = join(source.folder, "Ada's backup");

  await backUp(source.folder, ['shop'], backup);

  const hasSecret = (folder) => readFileSync(sqlitePath(folder, 'shop')).includes('secret');
  expect([source.folder, backup].map(hasSecret)).toEqual([true, false]);
  expect(readdirSync(backup)).toEqual(['files.txt', 'shop.sqlite']);
});

it('restores bytes as they were', async () => {
  const { source, target } = await setUp();
  const shop = schema('shop', { sql: 'CREATE TABLE shop.files (id BIGINT, data BYTEA)' });
  const everyByte = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
  const files = [everyByte, Buffer.from('12'), Buffer.alloc(0), null].map((data, id) => ({
    id,
    data,
  }));
  await withDatabase(source, 'shop', async (database) => {
    await migrate(database, shop.migrations);
    await database.transaction(async (transaction) => {
      for (const { id, data } of files)
        await transaction.query('INSERT INTO shop.files VALUES ($1, $2)', [id, data]);
    });
  });

  await restore(source.folder, [shop], target);

  expect(
    await withDatabase(target, 'shop', (database) =>
      database.query('SELECT * FROM shop.files ORDER BY id'),
    ),
  ).toEqual(files);
});

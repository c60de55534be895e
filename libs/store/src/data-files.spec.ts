import { closeSync, cpSync, openSync, rmSync, statSync, truncateSync } from 'node:fs';
import { writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { backUp, checkDataFiles, migrate, openDatabase } from './index.js';
import { recordDataFiles, sqlitePath } from './index.js';
import { scratchFolder } from './testing.js';

const ALL = ['transport', 'directory', 'commitment', 'proxy', 'gateway', 'gateway_jatlite'];

async function newFolder() {
  const { location, remove } = await scratchFolder();
  onTestFinished(remove);
  return location.folder;
}

async function setUp(folder, schemas) {
  for (const schema of schemas) {
    const database = await openDatabase({ folder }, schema);
    const sql = `CREATE TABLE notes (body TEXT); INSERT INTO notes VALUES ('${'x'.repeat(30_000)}')`;
    await migrate(database, [{ sql }]);
    await database.close();
  }
}

function overwrite(path, position) {
  const file = openSync(path, 'r+');
  writeSync(file, Buffer.alloc(4096, 0xa5), 0, 4096, position);
  closeSync(file);
}

const DAMAGES = {
  missing: (path) => rmSync(path),
  empty: (path) => truncateSync(path, 0),
  'one byte long': (path) => truncateSync(path, 1),
  'a page short': (path) => truncateSync(path, statSync(path).size - 4096),
  'a byte short': (path) => truncateSync(path, statSync(path).size - 1),
  'overwritten at its start': (path) => overwrite(path, 0),
  'overwritten in the middle': (path) => overwrite(path, 7 * 4096),
};

describe.each([true, false])('where a folder has a list of its files: %s', (hasList) => {
  it.each(Object.keys(DAMAGES))('a file that is %s is refused by name', async (damage) => {
    const folder = await newFolder();
    await setUp(folder, ALL);
    if (hasList) await recordDataFiles(folder, ALL);

    for (const schema of ['gateway_jatlite', 'transport']) {
      const path = sqlitePath(folder, schema);
      DAMAGES[damage](path);

      await expect(checkDataFiles(folder, ALL)).rejects.toThrow(`${path} is`);
      await expect(backUp(folder, ALL, join(folder, 'copy'))).rejects.toThrow(`${path} is`);
    }
  });

  it('a first start that was killed can be made again', async () => {
    const folder = await newFolder();
    if (hasList) await checkDataFiles(folder, ALL);
    await setUp(folder, ['transport']);
    writeFileSync(sqlitePath(folder, 'directory'), '');

    await checkDataFiles(folder, ALL);
    await (await openDatabase({ folder }, 'directory')).close();
    await checkDataFiles(folder, ALL);

    rmSync(sqlitePath(folder, 'transport'));
    await expect(checkDataFiles(folder, ALL)).rejects.toThrow('transport.sqlite is missing');
  });
});

it('takes pages from the log as present, and still finds a cut behind them', async () => {
  const folder = await newFolder();
  await setUp(folder, ['shop']);
  const path = sqlitePath(folder, 'shop');
  const { size } = statSync(path);
  const database = await openDatabase({ folder }, 'shop');
  onTestFinished(() => database.close());
  await database.transaction((transaction) =>
    transaction.script(`CREATE TABLE more (body BLOB);
      INSERT INTO more VALUES (zeroblob(90000)), (zeroblob(90000)); DELETE FROM more WHERE rowid = 2`),
  );

  expect(statSync(path).size).toBe(size);
  await checkDataFiles(folder, ['shop']);
  truncateSync(path, size - 1);
  await expect(checkDataFiles(folder, ['shop'])).rejects.toThrow('it is cut short');
});

it.each([0.5, 0])("refuses a crash's log that is cut to %d of its size", async (share) => {
  const [folder, whole, cut] = [await newFolder(), await newFolder(), await newFolder()];
  await setUp(folder, ['shop']);
  const database = await openDatabase({ folder }, 'shop');
  onTestFinished(() => database.close());
  for (const body of ['a', 'b', 'c'])
    await database.transaction((one) => one.query('INSERT INTO notes VALUES ($1)', [body]));
  for (const copy of [whole, cut]) cpSync(folder, copy, { recursive: true });
  const log = `${sqlitePath(cut, 'shop')}-wal`;
  truncateSync(log, Math.floor(statSync(log).size * share));

  await checkDataFiles(whole, ['shop']);
  await expect(checkDataFiles(cut, ['shop'])).rejects.toThrow(`${log} is missing or cut short`);
});

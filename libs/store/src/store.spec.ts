import { copyFileSync, statSync } from 'node:fs';
import { describe, expect, it, onTestFinished } from 'vitest';
import {
  bulkUpsert,
  lockDataFolder,
  migrate,
  openDatabase,
  SchemaTooNewError,
  sqlitePath,
} from './index.js';
import { scratchFolder, scratchStore } from './testing.js';

const NOTES = { sql: 'CREATE TABLE shop.notes (id BIGINT PRIMARY KEY, body TEXT)' };
const TAGS = { sql: "ALTER TABLE shop.notes ADD tag TEXT NOT NULL DEFAULT 'none'" };
const UPSERT = bulkUpsert('shop.notes', { id: 'bigint' }, { body: 'text' });

async function scratch(create = scratchStore) {
  const { location, remove } = await create();
  onTestFinished(remove);
  return location;
}

async function open(location, migrations = [NOTES]) {
  const database = await openDatabase(location, 'shop');
  onTestFinished(() => database.close());
  await migrate(database, migrations);
  return database;
}

const put = (database, rows) =>
  database.transaction((transaction) => transaction.bulk(UPSERT, rows));

describe('a database', () => {
  it('keeps text as text and large numbers exact', async () => {
    const database = await open(await scratch());
    const rows = [
      [1, `'); DROP TABLE shop.notes; -- $1 {"\\}, é😀`],
      [2, null],
      [3, 'NULL'],
      [2 ** 53 - 1, ''],
    ];

    await put(database, rows);

    const found = await database.query(
      'SELECT id, body FROM shop.notes WHERE id = ANY($1) ORDER BY id',
      [rows.map(([id]) => id)],
    );
    expect(found.map(Object.values)).toEqual(rows);
  });

  it('gives bytes back as buffers, and rounds a number past 2^53', async () => {
    const files = { sql: 'CREATE TABLE shop.files (id BIGINT, data BYTEA)' };
    const database = await open(await scratch(), [files]);
    const rows = [
      { id: 2 ** 31, data: Buffer.alloc(0) },
      { id: 2 ** 53, data: Buffer.from([9, 0, 255, 0]).subarray(1) },
      { id: 2 ** 62, data: Buffer.alloc(200_000, 7) },
    ];

    await database.transaction(async (transaction) => {
      for (const { id, data } of rows)
        await transaction.query('INSERT INTO shop.files VALUES ($1, $2)', [id, data]);
    });

    expect(await database.query('SELECT * FROM shop.files ORDER BY id')).toStrictEqual(rows);
  });

  it('commits a lone write and gives its rows, or keeps nothing of it', async () => {
    const database = await open(await scratch());
    const add = (values) =>
      database.write({ sql: `INSERT INTO shop.notes (id) VALUES ${values} RETURNING id` });

    expect(await add('(1)')).toEqual([{ id: 1 }]);
    await expect(add('(2), (1)')).rejects.toThrow(/unique/i);
    await add('(3)');

    expect(await database.query('SELECT id FROM shop.notes')).toEqual([{ id: 1 }, { id: 3 }]);
  });

  it('refuses text with a NUL, and does not cut it short', async () => {
    const database = await open(await scratch());

    await expect(put(database, [[1, 'a\0b']])).rejects.toThrow(/NUL|0x00/);

    expect(await database.query('SELECT id FROM shop.notes')).toEqual([]);
  });

  it('shows nothing of a transaction that is open or has failed', async () => {
    const database = await open(await scratch());
    const failing = database.transaction(async (transaction) => {
      await transaction.bulk(UPSERT, [[1, 'draft']]);
      expect(await database.query('SELECT id FROM shop.notes')).toEqual([]);
      throw new Error('changed my mind');
    });

    await expect(failing).rejects.toThrow('changed my mind');
    await put(database, [[2, 'kept']]);

    expect(await database.query('SELECT id FROM shop.notes')).toEqual([{ id: 2 }]);
  });

  it('loses no update among transactions that lock one row', async () => {
    const database = await open(await scratch());
    await put(database, [[1, '']]);
    const append = () =>
      database.transaction(async (transaction) => {
        const [{ body }] = await transaction.query(
          'SELECT body FROM shop.notes WHERE id = 1 FOR UPDATE',
        );
        await transaction.bulk(UPSERT, [[1, `${body}x`]]);
      });

    await Promise.all(Array.from({ length: 20 }, append));

    expect(await database.query('SELECT length(body) AS n FROM shop.notes')).toEqual([{ n: 20 }]);
  });
});

describe('a session', () => {
  const HEAD = {
    sql: "CREATE TABLE shop.head (owner TEXT, n BIGINT NOT NULL); INSERT INTO shop.head VALUES ('me', 0)",
  };
  const ADVANCE = 'UPDATE shop.head SET n = CASE WHEN owner = $1 AND n = $2 THEN n + 1 END';

  async function start() {
    const database = await open(await scratch(), [NOTES, HEAD]);
    const session = await database.openSession();
    onTestFinished(() => session.close());
    let n = 0;
    const begin = (...rows) => {
      const transaction = session.begin(() => ({ sql: ADVANCE, parameters: ['me', n++] }));
      transaction.defer({ bulk: UPSERT, rows });
      return transaction;
    };
    const bodies = async () =>
      (await database.query('SELECT body FROM shop.notes ORDER BY id')).map(({ body }) => body);
    return { database, begin, bodies };
  }

  it('commits in order what is sent without waiting, and reads behind it', async () => {
    const { begin, bodies } = await start();

    const commits = ['a', 'b', 'c'].map((body) => begin([1, body]).commit());
    const reading = begin();

    expect(await reading.query('SELECT body FROM shop.notes')).toEqual([{ body: 'c' }]);
    expect(reading.hasBegun).toBe(false);
    await Promise.all(commits);
    expect(await bodies()).toEqual(['c']);
  });

  it('shows a transaction its deferred writes, and nobody else', async () => {
    const { begin, bodies } = await start();
    const transaction = begin([1, 'draft']);

    expect(await transaction.query('SELECT body FROM shop.notes')).toEqual([{ body: 'draft' }]);
    expect(await bodies()).toEqual([]);
  });

  it('writes nothing once its guard fails', async () => {
    const { database, begin, bodies } = await start();
    await database.transaction((one) => one.query("UPDATE shop.head SET owner = 'another'"));

    await expect(begin([1, 'deposed']).commit()).rejects.toThrow(/not.null/i);

    expect(await bodies()).toEqual([]);
  });

  it('writes nothing of a commit that fails, or of those behind it', async () => {
    const { begin, bodies } = await start();

    const outcomes = await Promise.allSettled([
      begin([1, 'kept']).commit(),
      begin([2, 'half'], [3, 'a\0b']).commit(),
      begin([4, 'behind']).commit(),
    ]);

    expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'rejected']);
    expect(await bodies()).toEqual(['kept']);
  });
});

describe('migrations', () => {
  it('bring older data up to date, whole', async () => {
    const location = await scratch();
    await put(await open(location), [[1, 'old']]);
    const upgraded = await open(location, [NOTES, TAGS]);
    expect(await upgraded.query('SELECT body, tag FROM shop.notes')).toEqual([
      { body: 'old', tag: 'none' },
    ]);
  });

  it('refuse a schema newer than they know', async () => {
    const location = await scratch();
    await open(location, [NOTES, TAGS]);
    await expect(open(location)).rejects.toEqual(
      new SchemaTooNewError(
        'the shop data has format 2, but this Entente knows only up to 1; run a newer release',
      ),
    );
  });

  it('leave nothing of a run that fails', async () => {
    const location = await scratch();
    await expect(open(location, [NOTES, { sql: 'NONSENSE' }])).rejects.toThrow(/syntax error/);
    expect(await (await open(location)).query('SELECT version FROM shop.migrations')).toEqual([
      { version: 1 },
    ]);
  });
});

describe('a data folder', () => {
  it('has one holder at a time', async () => {
    const { folder } = await scratch(scratchFolder);
    const unlock = await lockDataFolder(folder);
    await expect(lockDataFolder(folder)).rejects.toThrow(/in use by another Entente platform/);
    unlock();
    (await lockDataFolder(folder))();
  });

  it('has everything in its main files after a clean stop', async () => {
    const [location, copy] = [await scratch(scratchFolder), await scratch(scratchFolder)];
    const database = await open(location);
    await put(database, [[1, 'kept']]);

    await database.close();

    copyFileSync(sqlitePath(location.folder, 'shop'), sqlitePath(copy.folder, 'shop'));
    expect(await (await open(copy)).query('SELECT body FROM shop.notes')).toEqual([
      { body: 'kept' },
    ]);
  });

  it('says when it is full, and goes on once there is room', async () => {
    const database = await open(await scratch(scratchFolder));
    await database.transaction((transaction) => transaction.query('PRAGMA max_page_count = 20'));

    await expect(put(database, [[1, 'x'.repeat(2 ** 20)]])).rejects.toThrow(/disk is full/);
    await put(database, [[2, 'small']]);

    expect(await database.query('SELECT id FROM shop.notes')).toEqual([{ id: 2 }]);
  });

  it('gives the space of deleted rows back', async () => {
    const location = await scratch(scratchFolder);
    const database = await open(location);
    const megabytes = () => statSync(sqlitePath(location.folder, 'shop')).size / 2 ** 20;
    await put(
      database,
      Array.from({ length: 60 }, (_, id) => [id, 'x'.repeat(2 ** 20)]),
    );
    await database.transaction((transaction) => transaction.query('DELETE FROM shop.notes'));
    expect(megabytes()).toBeGreaterThan(59);

    for (let round = 0; round < 3; round++) await database.reclaim();

    expect(megabytes()).toBeLessThan(10);
  });
});

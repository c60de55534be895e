import { migrate, openDatabase } from '@entente/store';
import { scratchStore } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { dropDenials, listDenials, saveDenials } from './denials.js';
import { lockHead } from './head.js';
import { PROXY_MIGRATIONS, PROXY_SCHEMA } from './migrations.js';

it('counts the size of denials from before it was counted, and of one judged again once', async () => {
  const { location, remove } = await scratchStore();
  const database = await openDatabase(location, PROXY_SCHEMA);
  onTestFinished(() => database.close().then(remove));
  const denial = { agent: 'Zoë', deniedAtMs: 1 };
  const body = JSON.stringify(denial);
  const bytes = Buffer.byteLength(body);
  await migrate(database, PROXY_MIGRATIONS.slice(0, 1));
  await database.transaction(async (transaction) => {
    await transaction.query("INSERT INTO proxy.denials VALUES (1, 7, 1, 'ZOË', '', 1, $1)", [body]);
    await transaction.query('UPDATE proxy.head SET next_denial = 2');
  });

  await migrate(database, PROXY_MIGRATIONS);
  const denials = new Map([1, 2].map((position) => [position, denial]));
  await database.transaction((transaction) => saveDenials(transaction, 7, '', denials));

  expect(await database.transaction(lockHead)).toMatchObject({ denialBytes: 2 * bytes });
  const kept = { maxCount: 100, maxBytes: bytes, fromMs: 0 };
  await database.transaction((transaction) => dropDenials(transaction, kept, 100));
  const query = { name: '', ownerId: '', lastId: 0, isNewestFirst: false, limit: 10 };
  expect(await listDenials(database, query)).toEqual([{ id: 3, ...denial }]);
});

import { migrate, openDatabase } from '@entente/store';
import { scratchStore } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { readContext, trimContexts, writeContext } from './links.js';
import { DOOR_MIGRATIONS, DOOR_SCHEMA } from './migrations.js';

it('forgets the contexts of the conversations that were used longest ago', async () => {
  const { location, remove } = await scratchStore();
  const database = await openDatabase(location, DOOR_SCHEMA);
  onTestFinished(() => database.close().then(remove));
  await migrate(database, DOOR_MIGRATIONS);

  await database.transaction(async (transaction) => {
    for (const [nowMs, id] of ['a', 'b', 'c', 'a'].entries())
      await writeContext(transaction, 'link', id, `\0${id}`, nowMs);
    for (const kept of [3, 2]) await trimContexts(transaction, kept);
  });

  const read = (id) => readContext(database, 'LINK', id);
  expect(await Promise.all(['a', 'b', 'c'].map(read))).toEqual(['\0a', '', '\0c']);
});

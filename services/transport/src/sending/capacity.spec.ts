import { migrate, openDatabase } from '@entente/store';
import { scratchFolder } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { TRANSPORT_MIGRATIONS, TRANSPORT_SCHEMA } from '../log/sql/migrations.js';
import { Capacity } from './capacity.js';

it('counts the mail of a commit that is under way, which a measure cannot see yet', async () => {
  const scratch = await scratchFolder();
  onTestFinished(scratch.remove);
  const database = await openDatabase(scratch.location, TRANSPORT_SCHEMA);
  onTestFinished(() => database.close());
  await migrate(database, TRANSPORT_MIGRATIONS);
  const space = { quotas: { storedBytes: 1e9 } };
  const deps = { database, space, settings: { maxMailSize: 1e9 } };
  const capacity = new Capacity(deps, { deadBytes: 0, timerBytes: 0 }, { storage: new Map() });
  capacity.take({ submission: { bytes: 20_000, envelope: { inReplyTo: '' } }, inboxes: [] });
  const countAsStored = capacity.end();

  await capacity.measureMail(true);
  expect(capacity.storedBytes).toBe(20_000);

  // It is in no table, as if it had been read.
  countAsStored();
  await expect.poll(() => capacity.measureMail(true).then(() => capacity.storedBytes)).toBe(0);
});

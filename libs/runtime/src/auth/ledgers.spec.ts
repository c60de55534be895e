import { migrate, openDatabase } from '@entente/store';
import { scratchFolder } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { gateMigrations } from './gate-tables.js';
import { Ledgers } from './ledgers.js';
import { StoredLedger } from './proof-ledger.js';

it("records a proof once, on its space's database, and needs no other", async () => {
  const [home, east] = [await scratchFolder(), await scratchFolder()];
  const database = await openDatabase(home.location, 'gate');
  await migrate(database, gateMigrations('gate'));
  const others = {
    stores: new Map([['east', east.location]]),
    databaseOf: () => Promise.resolve('east'),
  };
  const [one, two] = [1, 2].map(() => new Ledgers(new StoredLedger(database), 'gate', others));
  onTestFinished(async () => {
    await Promise.all([one!.close(), two!.close()]);
    await Promise.all([home.remove(), east.remove()]);
  });
  await database.close();
  const member = { roles: [], space: { name: 'far', id: 'f' } };

  expect(await one!.claim(member, { id: 'a', forgetAtMs: 1 })).toBe(true);
  expect(await two!.claim(member, { id: 'a', forgetAtMs: 1 })).toBe(false);
  const asking = { id: 'b', forgetAtMs: 1, ledger: 'east' };
  expect(await one!.claim({ roles: ['service'] }, asking)).toBe(true);
  expect(await two!.claim({ roles: ['service'] }, asking)).toBe(false);
  await expect(one!.claim({ roles: ['admin'] }, asking)).rejects.toMatchObject({
    code: 'UNAVAILABLE',
  });
});

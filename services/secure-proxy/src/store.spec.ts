import { testContext } from '@entente/runtime/testing';
import { migrate, openDatabase } from '@entente/store';
import { scratchStore } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { noteInUse, takeNumbers } from './sql/casa-counters.js';
import { PROXY_MIGRATIONS, PROXY_SCHEMA } from './sql/migrations.js';
import { openStore } from './store.js';

it('never gives out a CASA number again, through two restores of one backup', async () => {
  const { location, remove } = await scratchStore();
  const database = await openDatabase(location, PROXY_SCHEMA);
  onTestFinished(() => database.close().then(remove));
  await migrate(database, PROXY_MIGRATIONS);
  const context = testContext(location);
  const { clock } = context;
  const backedUpMs = clock.now();
  let store = openStore(database, context);
  const take = (key, count) => store.transaction((one) => takeNumbers(one, key, count));
  await store.transaction((one) => noteInUse(one, backedUpMs));
  expect(await take('known', 5)).toBe(5);
  const [{ key_hash: hash }] = await database.query('SELECT key_hash FROM proxy.casa_counters');
  const restore = async () => {
    clock.advance(60_000);
    await database.transaction((one) =>
      one.script(`DELETE FROM proxy.continuity;
        DELETE FROM proxy.casa_counters;
        INSERT INTO proxy.casa_counters VALUES ('${hash}', 5);
        UPDATE proxy.head SET casa_floor = 0, in_use_ms = ${backedUpMs};`),
    );
    store = openStore(database, context);
  };

  for (let restores = 0; restores < 2; restores++) {
    const lost = [await take('known', 10_000), await take('later', 10_000)];
    await restore();
    expect(await take('known', 1)).toBeGreaterThan(lost[0]);
    expect(await take('later', 1)).toBeGreaterThan(lost[1]);
  }
});

it.each([
  ['keeps the signing keys through a crash that loses no protection', 7, 5],
  ['has the signing keys replaced after a crash that loses a change to one', 6, 0],
])("%s, and skips CASA's numbers", async (_, revision, keyMadeMs) => {
  const { location, remove } = await scratchStore();
  const database = await openDatabase(location, PROXY_SCHEMA);
  onTestFinished(() => database.close().then(remove));
  await migrate(database, PROXY_MIGRATIONS);
  let crashes = 0;
  const reconnecting = new Proxy(database, {
    get(target, key) {
      if (key === 'connections') return crashes;
      return typeof target[key] === 'function' ? target[key].bind(target) : target[key];
    },
  });
  const store = openStore(reconnecting, testContext(location));
  const take = () => store.transaction((one) => takeNumbers(one, 'key', 1));
  await take();
  await store.transaction((one) =>
    one.script(`INSERT INTO proxy.protections VALUES ('ann', 5, '', '');
      UPDATE proxy.head SET revision = 7;`),
  );
  await store.noteRevision();

  await database.transaction((one) =>
    one.script(`DELETE FROM proxy.continuity; UPDATE proxy.head SET revision = ${revision};`),
  );
  crashes++;

  const skipped = await take();
  expect(skipped).toBeGreaterThan(1_000_000);
  expect(await take()).toBe(skipped + 1);
  expect(await database.query('SELECT key_made_ms FROM proxy.protections')).toEqual([
    { key_made_ms: keyMadeMs },
  ]);
});

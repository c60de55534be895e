import { signRequest } from '@entente/identity';
import { expect, it } from 'vitest';
import { failsWith, startOffice } from './harness.mjs';

it('shares keys, and gives one gapless order to names made on both', async () => {
  const one = await startOffice();
  const two = await one.replica();
  const watcher = two.watch('watchNames');

  const made = await Promise.all(
    Array.from({ length: 20 }, (_, n) => one.admin.create(`n${n}`, {}, n % 2 ? one : two)),
  );

  expect(await two.api.getKeys({})).toEqual(await one.api.getKeys({}));
  await one
    .inTime(() => watcher.events().map(({ cursor, name }) => [cursor, name.id]), 250)
    .toEqual(made.toSorted((a, b) => a.serial - b.serial).map(({ id }, index) => [index + 1, id]));
});

it('lets a signed request through once, though both are asked together', async () => {
  const one = await startOffice();
  const two = await one.replica();
  const [payer] = await one.agents('payer');
  const { id } = await payer.api.createOneTimeId({});
  const request = {
    credential: payer.credential,
    signedRequest: await signRequest(payer.key, id, 'pay'),
  };

  const answers = await Promise.all(
    [one, two, one, two].map((office) => one.admin.at(office).verify(request)),
  );

  expect(answers.map(({ verdict }) => verdict).sort()).toEqual([
    ...Array(3).fill('VERDICT_REPLAYED'),
    'VERDICT_VALID',
  ]);
});

it('tells the other of a revocation with no time passing', async () => {
  const one = await startOffice();
  const two = await one.replica();
  const [shop] = await one.agents('shop');
  const watcher = two.watch('watchTrust');
  const listening =
    "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'LISTEN%' AND state = 'idle'";
  await expect
    .poll(async () => [(await one.sql(listening)).length, watcher.responses.length])
    .toEqual([2, 1]);

  await one.admin.api.revokeName({ name: 'shop' });

  await expect.poll(watcher.ids).toEqual([shop.id]);
});

it('finds a revocation of which it was not told, within a quarter of a second', async () => {
  const one = await startOffice();
  const [shop] = await one.agents('shop');
  const watcher = one.watch('watchTrust');
  await expect.poll(() => watcher.responses).toHaveLength(1);
  await one.sql(`INSERT INTO naming.ended VALUES ('${shop.id}', 100, '', ${shop.expiresAtMs})`);
  await one.sql('UPDATE naming.head SET trust_revision = 100');

  one.clock.advance(250);

  await expect.poll(watcher.ids).toEqual([shop.id]);
});

it('is unready and ends its watches while its store fails, and recovers', async () => {
  const office = await startOffice();
  const watcher = office.watch('watchNames');
  await office.admin.create('first');
  await expect.poll(watcher.events).toHaveLength(1);
  await office.sql('ALTER SCHEMA naming RENAME TO away');

  office.clock.advance(250);
  expect(await watcher.ended).toEqual(failsWith('UNAVAILABLE'));
  await expect(office.admin.renew()).rejects.toEqual(failsWith('UNAVAILABLE'));
  expect(office.service.isReady()).toBe(false);

  await office.sql('ALTER SCHEMA away RENAME TO naming');
  await office.inTime(() => office.service.isReady(), 250).toBe(true);
});

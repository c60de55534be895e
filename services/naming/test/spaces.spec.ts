import { NAMING_SERVICE } from '@entente/contracts';
import { generateKey, readCredential } from '@entente/identity';
import { localClient } from '@entente/runtime';
import { expect, it } from 'vitest';
import { loadNames, saveNames } from '../src/index.js';
import { failsWith, startOffice } from './harness.mjs';

const SHOP = { name: 'shop', id: 'one', number: 1 };

const crossing = (office, { caller }) =>
  localClient(NAMING_SERVICE, office.service.handlers, { caller, space: SHOP.name });

async function takeName(office, login, name) {
  const keyProof = await office.proof(generateKey(), 'name', name);
  return readCredential((await crossing(office, login).createName({ name, keyProof })).credential);
}

it("lets a platform's administrator who is a token principal take names in a space, with no role", async () => {
  const office = await startOffice({
    policy: { principals: [{ match: 'token:ops', admin: true }] },
  });
  await localClient(NAMING_SERVICE, office.service.handlers, {
    rights: { setSpaces: true },
  }).setSpaces({ spaces: [SHOP], lastNumber: 1 });
  const ops = await office.join('ops', []);

  const auditor = await takeName(office, ops, 'auditor');

  expect(auditor).toMatchObject({ principal: 'token:ops', space: { name: 'shop' }, roles: [] });
  expect((await takeName(office, ops, 'auditor')).id).toBe(auditor.id);
});

it('takes over the names of a platform that has had more of them, and numbers later ones higher', async () => {
  const [old, office] = [await startOffice(), await startOffice()];
  const [, till] = await old.agents('door', 'till');

  await loadNames(office.location, await saveNames(old.location, ''), SHOP, false);

  const { credential } = await office.api.renewCredential({
    keyProof: await office.proof(till.key, 'renew', till.id),
  });
  expect(readCredential(credential)).toMatchObject({ id: till.id, space: { name: 'shop' } });
  expect((await takeName(office, office.admin, 'later')).serial).toBeGreaterThan(
    till.caller.serial,
  );
});

it('has no events for what came before a restore', async () => {
  const office = await startOffice();
  await office.agents('door', 'till');

  await loadNames(office.location, await saveNames(office.location, ''), SHOP, true);

  const watch = crossing(office, office.admin).watchNames({ cursor: 1 });
  await expect(watch[Symbol.asyncIterator]().next()).rejects.toEqual(failsWith('OUT_OF_RANGE'));
});

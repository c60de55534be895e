import { rm } from 'node:fs/promises';
import { expect, it } from 'vitest';
import { failsWith, startOffice, temporaryFile } from './harness.mjs';

it('gives a principal what all the rules that match it give', async () => {
  const office = await startOffice({
    policy: {
      principals: [
        { match: 'token:shop-*', names: ['till-*'], trust: 5 },
        { match: 'token:*', names: ['guest'], trust: 1 },
        { match: 'token:ops', admin: true },
      ],
    },
  });
  const [shop, ops] = [await office.join('shop-1', []), await office.join('ops', [])];

  expect((await shop.create('TILL-7')).caller).toMatchObject({ trustLevel: 5, roles: [] });
  expect((await shop.create('guest')).name).toBe('guest');
  await expect(shop.create('bank')).rejects.toEqual(failsWith('PERMISSION_DENIED'));
  expect((await ops.create('bank')).caller).toMatchObject({ trustLevel: 1, roles: ['admin'] });
});

it('gives a service nothing, even by "*"', async () => {
  const office = await startOffice({
    policy: { principals: [{ match: '*', admin: true, trust: 9 }] },
  });

  expect((await office.loginWithSecret('transport')).caller).toMatchObject({
    roles: ['service'],
    trustLevel: 0,
  });
});

it('applies a changed file at the next renewal', async () => {
  const office = await startOffice({
    policy: { principals: [{ match: 'token:shop', admin: true, trust: 5 }] },
  });
  const login = await office.join('shop', []);
  const [till, bank] = [await login.create('till'), await login.create('bank')];

  await office.setPolicy('principals:\n  - { match: token:shop, names: [till], trust: 2 }');

  expect((await till.renew()).caller).toMatchObject({ trustLevel: 2, roles: [] });
  expect((await office.api.getName({ name: 'till' })).name.trustLevel).toBe(2);
  for (const attempt of [
    () => bank.renew(),
    () => bank.create('bank'),
    () => login.create('x', { principal: 'token:other' }),
  ])
    await expect(attempt()).rejects.toEqual(failsWith('PERMISSION_DENIED'));
  const resumed = await (await office.join('shop', ['bank'])).create('bank');
  expect((await resumed.renew()).id).toBe(bank.id);
});

it('keeps the last good file while it is bad, empty or gone, and logs each fault once', async () => {
  const office = await startOffice({ policy: { principals: [{ match: 'token:shop', trust: 5 }] } });
  const login = await office.join('shop');
  const faults = () =>
    office.context.logs.filter(({ file, cause }) => file && cause).map(({ cause }) => cause);

  await office.setPolicy('principals: [{ match: token:shop, trust: high }]');
  await office.setPolicy('');
  await rm(office.flags.principals);
  await office.inTime(() => faults().length, 1000).toBe(3);
  office.clock.advance(1000);

  expect((await login.renew()).trustLevel).toBe(5);
  expect(faults()).toEqual(
    [/trust/, /empty/, /ENOENT/].map((cause) => expect.stringMatching(cause)),
  );
});

it('does not start with a bad file', async () => {
  const principals = await temporaryFile(
    'principals.yaml',
    'principals:\n  - match: admin\n    trust: -1\n',
  );

  await expect(startOffice({ principals })).rejects.toMatchObject({
    name: 'UsageError',
    message: expect.stringContaining(
      `invalid --principals ${principals}: line 3, principals[0].trust:`,
    ),
  });
});

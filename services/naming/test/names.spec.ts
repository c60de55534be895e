import { generateKey } from '@entente/identity';
import { describe, expect, it } from 'vitest';
import { DAY, failsWith, MINUTE, startOffice } from './harness.mjs';

describe('creating a name', () => {
  it('binds name, id, principal, trust level, key and expiry', async () => {
    const office = await startOffice({
      policy: { principals: [{ match: 'token:shop', trust: 3 }] },
    });
    const till = await (await office.join('shop', ['till-*'])).create('Till-1');

    expect(till.caller).toEqual({
      id: expect.stringMatching(/^[\da-f-]{36}$/),
      name: 'Till-1',
      names: ['till-*'],
      principal: 'token:shop',
      serial: 1,
      trustLevel: 3,
      roles: [],
      publicKey: till.key.publicKey,
      issuedAtMs: office.clock.now(),
      expiresAtMs: office.clock.now() + 60 * MINUTE,
    });
    expect((await till.api.getName({ name: 'TILL-1' })).name).toEqual({
      id: till.id,
      name: 'Till-1',
      principal: 'token:shop',
      serial: 1,
      trustLevel: 3,
      base: '',
      createdAtMs: office.clock.now(),
      publicKeys: [JSON.stringify(till.key.publicKey)],
    });
  });

  it('refuses what is not a plain word, or is reserved', async () => {
    const { admin } = await startOffice();
    for (const name of [
      '1st',
      'a b',
      'é',
      'a\0',
      'a\n',
      'a*',
      'a'.repeat(129),
      'Facilitator',
      'ANON-1',
    ])
      await expect(admin.create(name), name).rejects.toEqual(failsWith('INVALID_ARGUMENT'));
    await expect(admin.api.getName({ name: 'a\0' })).rejects.toEqual(failsWith('INVALID_ARGUMENT'));
    await expect(admin.api.getName({ name: 'nobody' })).rejects.toEqual(failsWith('NOT_FOUND'));
  });

  it('needs a fresh proof of the key, made for this name', async () => {
    const office = await startOffice();
    const key = generateKey();
    const create = (keyProof) => office.admin.api.createName({ name: 'a', keyProof });
    const good = await office.proof(key, 'name', 'a');
    await create(good);

    const forged = await office.proof({ ...generateKey(), publicKey: key.publicKey }, 'name', 'a');
    for (const [proof, cause] of [
      ['', /missing/],
      [good, /used before/],
      [forged, /signature/],
      [await office.proof(key, 'name', 'b'), /another subject/],
      [await office.proof(key, 'login', 'a'), /purpose/],
    ])
      await expect(create(proof)).rejects.toEqual(failsWith('UNAUTHENTICATED', cause));
  });

  it('keeps to the grant, but makes up a name for anyone', async () => {
    const office = await startOffice();
    const login = await office.join('shop', ['till-*']);

    await expect(login.create('bank')).rejects.toEqual(
      failsWith('PERMISSION_DENIED', /token:shop may not take the name bank/),
    );
    await expect((await login.create('till-1')).create('bank')).rejects.toEqual(
      failsWith('PERMISSION_DENIED'),
    );
    expect((await (await login.create('')).renew()).name).toMatch(/^agent-[\da-f]{24}$/);
  });

  it('gives a name to one principal, whatever its case', async () => {
    const office = await startOffice();
    const logins = [await office.join('one'), await office.join('two')];

    const results = await Promise.allSettled([logins[0].create('bank'), logins[1].create('BANK')]);

    expect(results.flatMap(({ reason }) => reason ?? [])).toEqual([failsWith('ALREADY_EXISTS')]);
  });

  it('lets only an administrator name another principal, which grants that name', async () => {
    const office = await startOffice();
    const login = await office.join('shop', []);
    const service = await office.loginWithSecret('transport');
    const bank = await office.admin.create('bank', { principal: 'token:shop' });

    expect((await bank.renew()).caller).toMatchObject({ principal: 'token:shop', roles: [] });
    expect((await login.create('bank')).id).toBe(bank.id);
    for (const [party, principal] of [
      [login, 'admin'],
      [service, ''],
      [service, 'token:shop'],
      [office.admin, 'platform:transport'],
    ])
      await expect(party.create('', { principal })).rejects.toEqual(failsWith('PERMISSION_DENIED'));
    await expect(office.admin.create('x', { principal: 'shop' })).rejects.toEqual(
      failsWith('INVALID_ARGUMENT', /token:NAME/),
    );
  });

  it('is bounded, in all and for each principal', async () => {
    const office = await startOffice({ maxNames: '3', maxPerPrincipal: '2' });
    const [one, two] = [await office.join('one'), await office.join('two')];
    const a = await one.create('a');
    await one.create('b');
    await expect(one.create('c')).rejects.toEqual(
      failsWith('RESOURCE_EXHAUSTED', /--max-per-principal/),
    );
    await two.create('c');
    await expect(two.create('d')).rejects.toEqual(failsWith('RESOURCE_EXHAUSTED', /--max-names/));

    await a.api.releaseName({});
    expect((await two.create('d')).name).toBe('d');
  });

  it('is refused to a principal that has ended too many lately', async () => {
    const office = await startOffice({ maxPerPrincipal: '1' });
    const login = await office.join('one');
    for (let round = 0; round < 10; round++) await (await login.create('a')).api.releaseName({});

    await expect(login.create('a')).rejects.toEqual(
      failsWith('RESOURCE_EXHAUSTED', /ended lately/),
    );
  });
});

describe('further keys', () => {
  it('keep the id and spelling, when a login, the name or its base binds them', async () => {
    const office = await startOffice();
    const [shop] = await office.agents('shop');
    const till = await shop.create('Till');

    for (const party of [await office.join('shop'), till, shop])
      expect((await party.create('TILL')).caller).toMatchObject({
        id: till.id,
        name: 'Till',
        serial: till.serial,
      });
    expect((await shop.api.getName({ name: 'till' })).name.publicKeys).toHaveLength(4);
  });

  it('are refused to anyone else', async () => {
    const office = await startOffice();
    const [shop] = await office.agents('shop');
    const [till, safe] = [await shop.create('till'), await shop.create('safe')];

    for (const attempt of [
      () => till.create(shop.name),
      () => till.create(safe.name),
      () => office.admin.create('till', { principal: 'token:shop' }),
      async () => (await office.join('shop', ['other'])).create('till'),
    ])
      await expect(attempt()).rejects.toEqual(failsWith('PERMISSION_DENIED'));
  });

  it('make a repeated call harmless', async () => {
    const office = await startOffice();
    const request = { key: generateKey(), principal: 'token:shop' };
    const first = await office.admin.create('till', request);

    expect((await office.admin.create('till', request)).id).toBe(first.id);
    expect((await office.api.listNames({})).cursor).toBe(1);
  });

  it('push out the least recently used', async () => {
    const office = await startOffice({ maxKeys: '2' });
    const first = await office.admin.create('pool');
    const second = await office.admin.create('pool');
    office.clock.advance(1000);
    await first.renew();
    const third = await office.admin.create('pool');

    await expect(second.renew()).rejects.toEqual(failsWith('UNAUTHENTICATED', /not bound/));
    expect([(await first.renew()).id, (await third.renew()).id]).toEqual([first.id, first.id]);
  });

  it('are dropped when idle, as logins are, and the name stays', async () => {
    const office = await startOffice();
    const login = await office.join('shop');
    const [idle, busy] = [await login.create('till'), await login.create('till')];
    office.clock.advance(29 * DAY);
    await busy.renew();
    await office.admin.renew();
    office.clock.advance(DAY);

    await office
      .inTime(async () => (await office.api.getName({ name: 'till' })).name.publicKeys)
      .toEqual([JSON.stringify(busy.publicKey)]);
    for (const party of [idle, login])
      await expect(party.renew()).rejects.toEqual(failsWith('UNAUTHENTICATED'));
    expect((await (await office.join('shop')).create('till')).id).toBe(idle.id);
  });
});

describe('bases', () => {
  it("must be the principal's own, and derive from a name that is calling", async () => {
    const office = await startOffice();
    const [shop] = await office.agents('shop', 'bank');
    const login = await office.join('shop');
    await login.create('depot');
    await shop.create('till');
    await shop.create('drawer', { base: 'till' });

    expect((await office.api.listNames({})).names.map(({ base }) => base)).toEqual([
      '',
      '',
      '',
      'shop',
      'till',
    ]);
    await expect(login.create('x', { base: 'bank' })).rejects.toEqual(
      failsWith('PERMISSION_DENIED', /not a name of token:shop/),
    );
    await expect(shop.create('x', { base: 'depot' })).rejects.toEqual(
      failsWith('PERMISSION_DENIED', /must derive/),
    );
    await expect(login.create('x', { base: 'none' })).rejects.toEqual(failsWith('NOT_FOUND'));
    await expect(login.create('till', { base: 'depot' })).rejects.toEqual(
      failsWith('INVALID_ARGUMENT', /cannot change/),
    );
  });

  it('nest 16 deep', async () => {
    let party = (await startOffice()).admin;
    for (let depth = 0; depth <= 16; depth++) party = await party.create('');

    await expect(party.create('')).rejects.toEqual(failsWith('RESOURCE_EXHAUSTED', /16 deep/));
  });
});

describe('ending', () => {
  it('takes based names with it, and gives the next holder a new id', async () => {
    const office = await startOffice();
    const [shop, bank] = await office.agents('shop', 'bank');
    const drawer = await (await shop.create('till')).create('drawer');

    expect(await shop.api.releaseName({})).toEqual({ ended: ['shop', 'till', 'drawer'] });

    const later = await bank.create('shop');
    expect(later.id).not.toBe(shop.id);
    expect(later.serial).toBeGreaterThan(shop.serial);
    for (const party of [shop, drawer]) {
      expect(await office.verdict(party.credential)).toBe('ENDED');
      await expect(party.renew()).rejects.toEqual(failsWith('UNAUTHENTICATED'));
    }
  });

  it('of a login leaves its names', async () => {
    const office = await startOffice();
    const login = await office.join('shop');
    const till = await login.create('till');

    expect(await login.api.releaseName({})).toEqual({ ended: [] });
    expect([await office.verdict(login.credential), await office.verdict(till.credential)]).toEqual(
      ['ENDED', 'VALID'],
    );
  });

  it('stops a caller that a lagging guard has let in', async () => {
    const office = await startOffice();
    const [shop, bank] = await office.agents('shop', 'bank');
    const { admin } = office;
    await admin.api.revokeName({ name: 'SHOP' });
    await admin.api.releaseName({});

    for (const attempt of [
      () => shop.create('shop'),
      () => shop.delegate(bank),
      () => shop.api.createOneTimeId({}),
      () => shop.api.releaseName({}),
      () => admin.api.createJoinToken({ principal: 'x' }),
      () => admin.api.revokeName({ name: 'bank' }),
      () => admin.api.rotateKeys({}),
    ])
      await expect(attempt()).rejects.toEqual(failsWith('UNAUTHENTICATED', /released or revoked/));
  });

  it("of a principal takes its names, logins and join tokens, and nobody else's", async () => {
    const office = await startOffice();
    const [shop, bank] = await office.agents('shop', 'bank');
    await shop.create('till');
    const login = await office.join('shop');
    const { token } = await office.admin.api.createJoinToken({ principal: 'shop' });

    expect(await office.admin.api.revokeName({ principal: 'token:shop' })).toEqual({
      ended: ['shop', 'till'],
    });
    expect([await office.verdict(login.credential), await office.verdict(bank.credential)]).toEqual(
      ['ENDED', 'VALID'],
    );
    await expect(office.login({ joinToken: token })).rejects.toEqual(failsWith('UNAUTHENTICATED'));
  });

  it('says when there is nothing to revoke', async () => {
    const { admin } = await startOffice();
    for (const [request, code] of [
      [{}, 'INVALID_ARGUMENT'],
      [{ name: 'nobody' }, 'NOT_FOUND'],
      [{ principal: 'token:nobody' }, 'NOT_FOUND'],
      [{ principal: 'nobody' }, 'INVALID_ARGUMENT'],
      [{ principal: 'platform:transport' }, 'INVALID_ARGUMENT'],
    ])
      await expect(admin.api.revokeName(request)).rejects.toEqual(failsWith(code));
  });
});

it('lists names by serial, in pages, and by principal', async () => {
  const office = await startOffice();
  await office.agents('c', 'a', 'b');
  const list = async (request) => {
    const { names, ...rest } = await office.api.listNames(request);
    return { names: names.map(({ name }) => name), ...rest };
  };

  const first = await list({ pageSize: 2 });
  expect(first).toMatchObject({ names: ['c', 'a'], cursor: 3 });
  expect(await list({ pageSize: 1, pageToken: first.nextPageToken })).toMatchObject({
    names: ['b'],
    nextPageToken: '',
  });
  expect((await list({ principal: 'token:a' })).names).toEqual(['a']);
  await expect(list({ pageToken: 'x' })).rejects.toEqual(failsWith('INVALID_ARGUMENT'));
});

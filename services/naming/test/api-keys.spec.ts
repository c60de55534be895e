import { hashOf } from '@entente/contracts';
import { describe, expect, it, onTestFinished } from 'vitest';
import { DAY, failsWith, HOUR, MINUTE, startOffice } from './harness.mjs';

const check = (office, token, address = '192.0.2.7') => office.api.checkBearer({ token, address });
const listed = async (party, request = {}) =>
  (await party.api.listApiKeys(request)).apiKeys.map(({ name }) => name);

describe('an API key', () => {
  it('stands for its name, is stored as a hash, and is in no log or list', async () => {
    const office = await startOffice();
    const [ada] = await office.agents('ada');
    const { key, apiKey } = await ada.api.createApiKey({ name: 'ADA', label: 'for the shop' });

    const { pass } = await check(office, key);

    expect(key).toMatch(new RegExp(`^entente_key_${apiKey.id}_[\\da-f]{64}$`));
    expect(apiKey).toMatchObject({ name: 'ada', expiresAtMs: office.clock.now() + 90 * DAY });
    expect(pass).toMatchObject({
      holderId: ada.id,
      name: 'ada',
      principal: 'token:ada',
      apiKeyId: apiKey.id,
      allowsGrpc: false,
      expiresAtMs: office.clock.now() + HOUR,
    });
    const { apiKeys } = await ada.api.listApiKeys({});
    expect(apiKeys).toEqual([{ ...apiKey, checkedAtMs: office.clock.now() }]);
    const rows = await office.sql('SELECT * FROM naming.api_keys');
    expect(rows).toMatchObject([{ hash: hashOf(key) }]);
    await expect(ada.api.revokeApiKey({ id: key })).rejects.toEqual(
      failsWith('INVALID_ARGUMENT', /^an API key's id is 16 hexadecimal digits, [a-z ]*$/),
    );
    await ada.api.revokeApiKey({ id: apiKey.id });
    const { logs } = office.context;
    expect(logs.filter((line) => line.apiKey === apiKey.id).map(({ action }) => action)).toEqual([
      'create api key',
      'check bearer',
      'revoke api key',
    ]);
    expect(JSON.stringify([rows, logs])).not.toContain(key.slice(-64));
  });

  it("gives an administrator's new name a principal of its own", async () => {
    const office = await startOffice();
    const create = async (request) => (await office.admin.api.createApiKey(request)).key;
    const partners = [await create({ name: 'partner' }), await create({ name: 'partner' })];
    const own = await create({ name: 'own', principal: 'admin' });

    for (const key of partners)
      expect((await check(office, key)).pass).toMatchObject({ principal: 'token:partner' });
    expect((await check(office, own)).pass).toMatchObject({ principal: 'admin', names: [] });
  });

  it('is issued, listed and revoked only by those who could hold its name', async () => {
    const office = await startOffice();
    const ann = await office.join('ann', ['till-*']);
    const [one, two] = [await ann.create('till-1'), await ann.create('till-2')];
    const [narrower, stranger] = [await office.join('ann', ['desk']), await office.join('bob')];
    await office.admin.create('pod', { principal: 'kerberos:pod@EXAMPLE.ORG' });
    const { apiKey } = await one.api.createApiKey({ name: 'till-1' });
    await ann.api.createApiKey({ name: 'till-3' });
    const refused = failsWith('PERMISSION_DENIED');

    for (const party of [two, narrower, stranger])
      await expect(party.api.createApiKey({ name: 'till-1' })).rejects.toEqual(refused);
    await expect(ann.api.createApiKey({ name: 'desk' })).rejects.toEqual(refused);
    await expect(office.admin.api.createApiKey({ name: 'pod' })).rejects.toEqual(refused);
    for (const party of [two, stranger]) {
      await expect(party.api.revokeApiKey({ id: apiKey.id })).rejects.toEqual(refused);
      await expect(listed(party, { name: 'till-1' })).rejects.toEqual(refused);
      expect(await listed(party)).toEqual([]);
    }
    expect(await listed(one)).toEqual(['till-1']);
    expect(await listed(ann)).toEqual(['till-1', 'till-3']);
    const { nextPageToken: pageToken } = await office.admin.api.listApiKeys({ pageSize: 1 });
    expect(await listed(office.admin, { pageToken })).toEqual(['till-3']);
  });

  it.each([
    ['its revocation', ({ ada, id }) => ada.api.revokeApiKey({ id })],
    ["its name's release", ({ ada }) => ada.api.releaseName({})],
    ["its name's revocation", ({ admin }) => admin.api.revokeName({ name: 'ada' })],
    ["its principal's", ({ admin }) => admin.api.revokeName({ principal: 'token:ada' })],
  ])('ends with %s, and the services are told', async (_, end) => {
    const office = await startOffice();
    const { key, apiKey } = await office.admin.api.createApiKey({ name: 'ada' });
    const [ada] = await office.agents('ada');
    const trust = office.watch('watchTrust');
    await check(office, key);

    await end({ ada, admin: office.admin, id: apiKey.id });

    await expect.poll(() => trust.ids().some((id) => [ada.id, apiKey.id].includes(id))).toBe(true);
    await office.agents('ada');
    expect((await check(office, key)).refusal).toMatch(/unknown/);
    expect(await office.sql('SELECT id FROM naming.api_keys')).toEqual([]);
  });

  it('expires, and is then forgotten', async () => {
    const office = await startOffice({ maxApiKeyLifetime: '2h' });
    const create = (ttlMs) => office.admin.api.createApiKey({ name: 'ada', ttlMs });
    await expect(create(3 * HOUR)).rejects.toEqual(
      failsWith('INVALID_ARGUMENT', /--max-api-key-lifetime/),
    );
    const { key, apiKey } = await create(0);

    office.clock.advance(1.5 * HOUR);
    expect((await check(office, key)).pass.expiresAtMs).toBe(apiKey.expiresAtMs);
    office.clock.advance(HOUR / 2);

    expect((await check(office, key)).refusal).toMatch(/expired/);
    await office.inTime(() => office.sql('SELECT id FROM naming.api_keys')).toEqual([]);
  });

  it('goes by the rules as they are at each check', async () => {
    const rule = { match: 'token:ann', names: ['till'], trust: 2 };
    const office = await startOffice({ policy: { principals: [rule] } });
    const { key } = await (await office.join('ann', [])).api.createApiKey({ name: 'till' });
    expect((await check(office, key)).pass.trustLevel).toBe(2);

    await office.setPolicy({ principals: [] });

    expect((await check(office, key)).refusal).toMatch(/may not take the name till/);
  });

  it.each([
    ['maxKeys', /^ada has 2 API keys already.*--max-keys/, 'ada'],
    ['maxPerPrincipal', /^token:ada has 2 API keys already/, 'ada-2'],
    ['maxNames', /^the space has 2 API keys already/, 'ada-2'],
  ])('is one of at most %s', async (setting, message, name) => {
    const office = await startOffice({ [setting]: '2' });
    const create = (name) => office.admin.api.createApiKey({ name, principal: 'token:ada' });
    const { apiKey } = await create('ada');
    await create('ada');

    await expect(create(name)).rejects.toEqual(failsWith('RESOURCE_EXHAUSTED', message));

    await office.admin.api.revokeApiKey({ id: apiKey.id });
    await create(name);
  });

  it('is guessed only so often from one address, which can still use a good one', async () => {
    const office = await startOffice({ maxLoginFailures: '2' });
    const { key } = await office.admin.api.createApiKey({ name: 'ada' });
    const guess = async (address) => (await check(office, `${key}0`, address)).isLimited;

    expect([await guess(), await guess(), await guess()]).toEqual([false, false, true]);

    expect(await guess('192.0.2.8')).toBe(false);
    expect((await check(office, key)).pass.name).toBe('ada');
    expect(office.context.logs.filter(({ outcome }) => outcome === 'refused')).toHaveLength(3);
  });
});

describe("a service's gate", () => {
  async function start(options) {
    const office = await startOffice(options);
    const gate = await office.gate();
    const { key } = await office.admin.api.createApiKey({ name: 'ada' });
    const admit = (token = key) => gate.admitBearer(token, '192.0.2.7');
    const cuts = [];
    onTestFinished(gate.watch(await admit(), (error) => cuts.push(error)));
    const checks = () => office.context.logs.filter(({ action }) => action === 'check bearer');
    return { office, admit, cuts, checks };
  }

  it('asks about a key once for many calls, and by itself for a stream that stays open', async () => {
    const { office, admit, cuts, checks } = await start();

    expect(await Promise.all([admit(), admit()])).toMatchObject([{ name: 'ada', roles: [] }, {}]);
    expect(checks()).toHaveLength(1);

    await office.inTime(() => checks().length, 2 * MINUTE).toBeGreaterThan(4);
    expect(cuts).toEqual([]);
  });

  it('honours a key that it knows while naming is down, until the pass expires', async () => {
    const { office, admit, cuts } = await start();
    const { key: unseen } = await office.admin.api.createApiKey({ name: 'bob' });
    await office.stop();

    office.clock.advance(HOUR - MINUTE);
    expect(await admit()).toMatchObject({ name: 'ada' });
    await expect(admit(unseen)).rejects.toEqual(failsWith('UNAVAILABLE', /naming service/));
    expect(cuts).toEqual([]);

    await office.inTime(() => cuts).toEqual([failsWith('UNAVAILABLE')]);
    await expect(admit()).rejects.toEqual(failsWith('UNAVAILABLE'));
  });

  it('has a stream opened again when the rules change its trust level', async () => {
    const trusted = (trust) => ({ principals: [{ match: 'token:ada', trust }] });
    const { office, admit, cuts } = await start({ policy: trusted(5) });

    await office.setPolicy(trusted(1));

    await office.inTime(() => cuts).toEqual([failsWith('UNAVAILABLE', /rights have changed/)]);
    expect(await admit()).toMatchObject({ trustLevel: 1 });
  });
});

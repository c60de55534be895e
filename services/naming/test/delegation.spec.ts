import { generateKey, signCredential, signRequest } from '@entente/identity';
import { describe, expect, it } from 'vitest';
import { DAY, failsWith, HOUR, MINUTE, startOffice } from './harness.mjs';

async function startChain(flags) {
  const office = await startOffice(flags);
  const [boss, clerk, temp, other] = await office.agents('boss', 'clerk', 'temp', 'other');
  const first = await boss.delegate(clerk, {
    permissions: ['read', 'send'],
    depth: 1,
    ttlMs: 10 * MINUTE,
  });
  const second = await clerk.delegate(temp, { parent: first });
  return { office, boss, clerk, temp, other, first, second };
}

describe('a delegation', () => {
  it('nests, for its delegate alone, until its parent expires', async () => {
    const { office, boss, temp, other, second: delegation } = await startChain();

    expect(await other.api.verify({ credential: temp.credential, delegation })).toMatchObject({
      verdict: 'VERDICT_VALID',
      name: { id: temp.id },
      actingFor: { id: boss.id, name: 'boss' },
      permissions: ['send'],
    });
    expect(await other.api.verify({ credential: other.credential, delegation })).toEqual({
      verdict: 'VERDICT_BROKEN_CHAIN',
      detail: 'the delegation was made to temp, not to this caller',
      name: null,
      actingFor: null,
      permissions: [],
      request: '',
    });
    office.clock.advance(10 * MINUTE);
    expect(await office.verdict(temp.credential, { delegation })).toBe('EXPIRED');
  });

  it('can only narrow', async () => {
    const { clerk, temp, other, first, second } = await startChain();
    for (const [from, request, cause] of [
      [clerk, { parent: first, permissions: ['manage'] }, /adds the permission manage/],
      [clerk, { parent: first, ttlMs: 11 * MINUTE }, /outlasts/],
      [clerk, { parent: first, depth: 1 }, /depth must be below 1/],
      [temp, { parent: second }, /may not be passed on/],
      [temp, { parent: first }, /made to clerk/],
      [clerk, { parent: 'nonsense' }, /not a JWT/],
    ])
      await expect(from.delegate(other, request)).rejects.toEqual(
        failsWith('PERMISSION_DENIED', cause),
      );
  });

  it('is refused for bad input, to a login, and past the limit', async () => {
    const { office, boss, clerk } = await startChain({ maxPerPrincipal: '1' });
    for (const request of [
      { permissions: [] },
      { permissions: ['all'] },
      { ttlMs: -1 },
      { ttlMs: DAY + 1 },
      { depth: 8 },
      { to: '' },
      { to: 'BOSS' },
    ])
      await expect(boss.delegate(clerk, request)).rejects.toEqual(failsWith('INVALID_ARGUMENT'));
    await expect(boss.delegate({ name: 'nobody' })).rejects.toEqual(failsWith('NOT_FOUND'));
    await expect(office.admin.delegate(clerk)).rejects.toEqual(
      failsWith('PERMISSION_DENIED', /login's/),
    );
    await expect(boss.delegate(clerk)).rejects.toEqual(failsWith('RESOURCE_EXHAUSTED'));
  });

  it('lets its delegate pass it on, and make no other call', async () => {
    const { office, boss, clerk, temp, first } = await startChain();
    const acting = office.from(
      '192.0.2.1',
      { ...clerk.caller, delegation: { holder: boss.caller } },
      first,
    );

    const { delegation } = await acting.delegate({ to: 'temp', permissions: ['read'] });

    expect(
      (await boss.api.verify({ credential: temp.credential, delegation })).actingFor.name,
    ).toBe('boss');
    for (const call of ['releaseName', 'createOneTimeId', 'createName', 'revokeDelegation'])
      await expect(acting[call]({})).rejects.toEqual(
        failsWith('PERMISSION_DENIED', /under a delegation/),
      );
  });

  it.each(['boss', 'clerk'])(
    'ends with the name %s, and does not return with its next holder',
    async (name) => {
      const chain = await startChain();
      const { office, temp, first, second } = chain;
      await chain[name].api.releaseName({});
      const [later] = await office.agents(name);

      expect(await office.verdict(temp.credential, { delegation: second })).toBe('ENDED');
      expect(await office.verdict(later.credential, { delegation: first })).toBe('ENDED');
    },
  );

  it('is revoked with those made from it, by its maker, its holder or an administrator', async () => {
    const { office, boss, clerk, temp, other, first, second } = await startChain();
    for (const [party, delegation] of [
      [other, first],
      [clerk, first],
      [temp, second],
    ])
      await expect(party.api.revokeDelegation({ delegation })).rejects.toEqual(
        failsWith('PERMISSION_DENIED'),
      );
    await expect(boss.api.revokeDelegation({ delegation: 'x' })).rejects.toEqual(
      failsWith('INVALID_ARGUMENT'),
    );

    for (const party of [clerk, boss, office.admin]) {
      const delegation = await clerk.delegate(temp, { parent: first });
      await party.api.revokeDelegation({ delegation });
      await party.api.revokeDelegation({ delegation });
      expect(await office.verdict(temp.credential, { delegation })).toBe('ENDED');
    }
    expect(await office.verdict(temp.credential, { delegation: second })).toBe('VALID');
    await boss.api.revokeDelegation({ delegation: first });
    expect(await office.verdict(temp.credential, { delegation: second })).toBe('ENDED');
    await expect(clerk.delegate(temp, { parent: first })).rejects.toEqual(
      failsWith('PERMISSION_DENIED', /revoked/),
    );
  });
});

it('says why a credential is not good', async () => {
  const office = await startOffice();
  const [a, b] = await office.agents('a', 'b');
  const [header, , signature] = a.credential.split('.');

  expect(await office.verdict('')).toBe('MALFORMED');
  expect(await office.verdict(await a.delegate(b))).toBe('MALFORMED');
  expect(await office.verdict(await signCredential(a.caller, { ...generateKey(), id: '\0' }))).toBe(
    'UNKNOWN_KEY',
  );
  expect(await office.verdict([header, b.credential.split('.')[1], signature].join('.'))).toBe(
    'BAD_SIGNATURE',
  );
  office.clock.advance(HOUR);
  expect(await office.verdict(a.credential)).toBe('EXPIRED');
});

describe('a signed request', () => {
  const sign = async (party, id) => ({ signedRequest: await signRequest(party.key, id, 'pay 5') });

  it('is good once, and a failure does not use it up', async () => {
    const office = await startOffice();
    const [payer, bank] = await office.agents('payer', 'bank');
    const { id } = await payer.api.createOneTimeId({});
    const request = await sign(payer, id);

    expect(await office.verdict(bank.credential, request)).toBe('BAD_SIGNATURE');
    expect(await office.verdict(bank.credential, await sign(bank, id))).toBe('REPLAYED');
    expect(await office.verdict(payer.credential, await sign(payer, '\0'))).toBe('REPLAYED');
    expect(await office.verdict(payer.credential, { ...request, delegation: 'x' })).toBe(
      'MALFORMED',
    );
    expect(await bank.api.verify({ credential: payer.credential, ...request })).toMatchObject({
      verdict: 'VERDICT_VALID',
      name: { name: 'payer' },
      request: 'pay 5',
    });
    expect(await office.verdict(payer.credential, request)).toBe('REPLAYED');
  });

  it('is for another name only if its signer said so', async () => {
    const { office, clerk, first } = await startChain();
    const signFor = async (delegation) => {
      const { id } = await clerk.api.createOneTimeId({});
      return { signedRequest: await signRequest(clerk.key, id, 'pay 5', delegation) };
    };
    const [own, forBoss] = [await signFor(''), await signFor(first)];

    expect(await office.verdict(clerk.credential, { ...own, delegation: first })).toBe(
      'BROKEN_CHAIN',
    );
    expect(await office.verdict(clerk.credential, forBoss)).toBe('BROKEN_CHAIN');
    expect(await office.verdict(clerk.credential, own)).toBe('VALID');
    expect(await office.verdict(clerk.credential, { ...forBoss, delegation: first })).toBe('VALID');
  });

  it('has an id that expires, of which a name may have 1,000', async () => {
    const office = await startOffice();
    const [payer] = await office.agents('payer');
    const { id, expiresAtMs } = await payer.api.createOneTimeId({});
    const rows = Array.from(
      { length: 999 },
      (_, index) => `('${payer.id}', '${index}', ${expiresAtMs})`,
    );
    await office.sql(`INSERT INTO naming.one_time_ids VALUES ${rows}`);

    await expect(payer.api.createOneTimeId({})).rejects.toEqual(failsWith('RESOURCE_EXHAUSTED'));
    await expect(office.admin.api.createOneTimeId({})).rejects.toEqual(
      failsWith('PERMISSION_DENIED'),
    );
    office.clock.advance(5 * MINUTE);
    expect(await office.verdict(payer.credential, await sign(payer, id))).toMatch(
      /EXPIRED|REPLAYED/,
    );
    await office.inTime(() => office.sql('SELECT hash FROM naming.one_time_ids')).toEqual([]);
  });
});

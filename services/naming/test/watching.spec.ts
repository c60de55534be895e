import { fromJwks } from '@entente/identity';
import { decodeProtectedHeader } from 'jose';
import { describe, expect, it } from 'vitest';
import { DAY, failsWith, HOUR, MINUTE, startOffice } from './harness.mjs';

const brief = ({ cursor, kind, name }) =>
  `${cursor} ${kind.replace('NAME_EVENT_KIND_', '')} ${name.name}#${name.serial}`;
const signerOf = ({ credential }) => decodeProtectedHeader(credential).kid;
const published = async (office) => [...fromJwks((await office.api.getKeys({})).jwks).keys()];

describe('WatchNames', () => {
  it('gives every change in order, and resumes from a cursor', async () => {
    const office = await startOffice();
    const [shop] = await office.agents('shop');
    const all = office.watch('watchNames');
    await shop.create('shop');
    await shop.create('till');
    await office.admin.api.revokeName({ name: 'shop' });
    await (await office.admin.create('shop')).api.releaseName({});
    const rest = office.watch('watchNames', { cursor: 5 });

    const expected = [
      '1 CREATED shop#1',
      '2 KEY_BOUND shop#1',
      '3 CREATED till#3',
      '4 REVOKED shop#1',
      '5 REVOKED till#3',
      '6 CREATED shop#6',
      '7 RELEASED shop#6',
    ];
    await expect.poll(() => all.events().map(brief)).toEqual(expected);
    await expect.poll(() => rest.events().map(brief)).toEqual(expected.slice(5));
    await office.stop();
    expect(await all.ended).toEqual(failsWith('UNAVAILABLE'));
  });

  it('says when a cursor is too old, or from elsewhere', async () => {
    const office = await startOffice({ maxNameEvents: '2' });
    await office.agents('a', 'b', 'c');
    const kept = office.watch('watchNames', { cursor: 1 });

    await expect.poll(() => kept.events().map(({ cursor }) => cursor)).toEqual([2, 3]);
    for (const [cursor, code] of [
      [0, 'OUT_OF_RANGE'],
      [4, 'OUT_OF_RANGE'],
      [-1, 'INVALID_ARGUMENT'],
    ])
      expect(await office.watch('watchNames', { cursor }).ended).toEqual(failsWith(code));
  });
});

describe('WatchTrust', () => {
  it('gives the whole, then each change', async () => {
    const office = await startOffice();
    const [a, b] = await office.agents('a', 'b');
    const { jwks } = await office.api.getKeys({});
    const ended = ({ id }) => [{ id, forgetAtMs: office.clock.now() + HOUR + 5 * MINUTE }];
    await a.api.releaseName({});
    const { responses } = office.watch('watchTrust');
    await expect.poll(() => responses).toEqual([{ jwks, ended: ended(a), isCurrent: true }]);

    await b.api.releaseName({});
    await expect.poll(() => responses[1]).toEqual({ jwks: '', ended: ended(b), isCurrent: true });
    await office.admin.api.rotateKeys({});
    await expect
      .poll(() => responses[2])
      .toEqual({ ...(await office.api.getKeys({})), ended: [], isCurrent: true });
  });

  it('keeps an ended name while a delegation that mentions it lasts', async () => {
    const office = await startOffice();
    const [boss, clerk, other] = await office.agents('boss', 'clerk', 'other');
    await boss.delegate(clerk, { ttlMs: DAY });
    for (const party of [boss, clerk, other]) await party.api.releaseName({});
    const kept = async () =>
      (await office.sql('SELECT id FROM naming.ended ORDER BY revision')).map(({ id }) => id);

    office.clock.advance(2 * HOUR);
    await office.inTime(kept).toEqual([boss.id, clerk.id]);
    office.clock.advance(DAY);
    await office.inTime(kept).toEqual([]);
  });
});

it('sends more than a page to both kinds of watcher', async () => {
  const office = await startOffice();
  const [shop] = await office.agents('shop');
  const rows = Array.from(
    { length: 1500 },
    (_, n) =>
      `('id${n}', 'N${n}', 'n${n}', 'token:shop', 0, ${n + 2}, 'made up', '${shop.id}', 'shop', '[]', 0, ${shop.expiresAtMs}, '', '')`,
  );
  await office.sql(`INSERT INTO naming.holders VALUES ${rows}`);
  await shop.api.releaseName({});
  const [names, trust] = [office.watch('watchNames'), office.watch('watchTrust')];

  await expect.poll(() => names.events().length).toBe(1502);
  await expect
    .poll(() => trust.responses.map(({ ended, isCurrent }) => [ended.length, isCurrent]))
    .toEqual([
      [1000, false],
      [501, true],
    ]);
});

describe('signing keys', () => {
  it('rotate to one that was published, and stay while their tokens last', async () => {
    const office = await startOffice();
    const [boss, clerk] = await office.agents('boss', 'clerk');
    const delegation = await boss.delegate(clerk, { ttlMs: DAY });
    const [first, next] = await published(office);
    office.clock.advance(1000);

    expect(await office.admin.api.rotateKeys({})).toEqual({ keyId: next });

    expect([signerOf(boss), signerOf(await boss.renew())]).toEqual([first, next]);
    expect((await office.api.getKeys({})).jwks).not.toContain('"d"');
    office.clock.advance(23 * HOUR);
    await office.admin.api.rotateKeys({});
    await office.inTime(() => published(office), 1000).not.toContain(next);
    expect(await office.verdict((await clerk.renew()).credential, { delegation })).toBe('VALID');
    await office.inTime(() => published(office), HOUR).not.toContain(first);
  });

  it('rotate by themselves', async () => {
    const office = await startOffice({ keyRotation: '7d' });
    const startMs = office.clock.now();
    const [, next] = await published(office);

    await office.inTime(async () => signerOf(await office.admin.renew()), DAY).toBe(next);
    expect(office.clock.now() - startMs).toBeGreaterThanOrEqual(7 * DAY);
  });

  it('do not skip to an unannounced key when two rotations meet', async () => {
    const office = await startOffice();
    const [, keyId] = await published(office);

    expect(await Promise.all([1, 2].map(() => office.admin.api.rotateKeys({})))).toEqual([
      { keyId },
      { keyId },
    ]);
  });
});

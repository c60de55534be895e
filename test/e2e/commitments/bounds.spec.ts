import { expect, it } from 'vitest';
import { failsWith, startWorld, state } from './harness.mjs';

const MIB = 1024 * 1024;
const parameters = { padding: 'é'.repeat(16_000) };

it('forgets the oldest history past its size, and nothing that is outstanding', async () => {
  const world = await startWorld({ commitmentHistorySize: '1MiB' });
  await world.api.setNotices({ agent: 'ann', states: [state('fulfilled')] });
  await world.create({ act: 'open', parameters });
  for (let round = 0; round < 50; round++) {
    const { id } = await world.create({ act: `ended ${round}`, parameters });
    await world.api.designateCommitment({ id, state: state('fulfilled') });
    world.clock.advance(1);
  }

  const { counted, stored } = await world.sizes();
  expect(counted).toEqual(stored);
  expect(Math.max(stored.ended, stored.changes)).toBeLessThanOrEqual(MIB);
  expect(stored.ended).toBeGreaterThan(0.9 * MIB);
  const acts = Object.keys(await world.states());
  expect([acts[0], acts.includes('ended 0'), acts.at(-1)]).toEqual(['open', false, 'ended 49']);
  expect(await world.api.getDebtorRecord({ debtor: 'bob' })).toMatchObject({ kept: 50 });
});

it('refuses new commitments by name when the outstanding fill their room', async () => {
  const world = await startWorld({ maxOpenCommitmentsSize: '1MiB' });
  const setting = /--max-open-commitments-size/;
  const createMany = async (from, to) => {
    for (let act = from; act < to; act++) await world.create({ act: `a${act}`, parameters });
  };
  await world.ask('before');
  await world.poll().toEqual({ before: 'perform-action' });
  await createMany(0, 26);

  await world.ask('after');
  await world.reply('before');
  await world.poll().toMatchObject({ before: 'fulfilled', after: 'cancelled' });
  expect((await world.list({ states: [state('cancelled')] }))[0].reason).toMatch(setting);

  await createMany(26, 28);
  await expect(createMany(28, 40)).rejects.toEqual(failsWith('RESOURCE_EXHAUSTED', setting));
  await world.api.designateCommitment({ id: 2, state: state('cancelled') });
  await createMany(40, 41);
});

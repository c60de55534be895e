import { createEnvelope, kqmlValue, PLATFORM_ORIGIN, sendOptions } from '@entente/contracts';
import { TRANSPORT_SERVICE } from '@entente/contracts';
import { localClient } from '@entente/runtime';
import { describe, expect, it } from 'vitest';
import { fromService } from '../../support/services.js';
import { failsWith, startWorld } from './harness.mjs';

const recordOf = (world, debtor = 'bob') => world.api.getDebtorRecord({ debtor });

/** Sends as the facilitator does, for whoever the origin is. */
function facilitate(world, origin, performative, receiver, fields) {
  const transport = localClient(TRANSPORT_SERVICE, world.hub.handlers, fromService('directory'));
  const envelope = createEnvelope({ performative, sender: 'facilitator', receiver, ...fields });
  return transport.sendMessage({ envelope, options: sendOptions({ origin }) });
}

describe('a debtor is not blamed', () => {
  it('for a question that its proxy denies, though a violation that came first stands', async () => {
    const world = await startWorld();
    await world.ask('denied', 60_000);
    await world.ask('overdue', 1);
    world.clock.advance(2);
    await world.poll(() => recordOf(world)).toMatchObject({ broken: 1 });

    const parameters = [{ name: 'code', value: kqmlValue('-10') }];
    for (const inReplyTo of ['overdue', 'denied'])
      await facilitate(world, PLATFORM_ORIGIN, 'error', 'ann', { inReplyTo, parameters });

    await world.poll().toEqual({ denied: 'cancelled', overdue: 'violated' });
    expect(await recordOf(world)).toMatchObject({ broken: 1, cancelled: 1 });
  });

  it('by a deadline that the creditor has brought forward', async () => {
    const world = await startWorld();
    const { acceptedAtMs } = await world.ask('q', 3_600_000);
    await world.poll().toEqual({ q: 'perform-action' });
    const update = (flags) => world.api.updateCommitment({ agent: 'ann', id: 1, ...flags });

    await update({ setFlags: ['persistent'] });
    const { commitment } = await update({ clearFlags: ['persistent'] });

    expect(commitment.dueAtMs).toBe(acceptedAtMs + 3_600_000);
  });
});

it('owes a brokered answer to the asker, who can withdraw the question', async () => {
  const world = await startWorld();
  const directory = localClient(TRANSPORT_SERVICE, world.hub.handlers, fromService('directory'));
  await directory.registerAgent({ name: 'facilitator' });
  const ann = { agent: 'ann', trust: 'TRUST_ASSERTED', dialect: '' };
  for (const replyWith of ['answered', 'agreed', 'bypassed'])
    await facilitate(world, ann, 'request', 'bob', { replyWith });
  await facilitate(world, ann, 'stream-all', 'bob', { replyWith: 'withdrawn' });

  await world.reply('answered', 'bob', 'facilitator');
  await world.send('agree', 'bob', 'facilitator', { inReplyTo: 'agreed' });
  await world.send('inform', 'bob', 'facilitator', { inReplyTo: 'agreed' });
  await world.reply('bypassed', 'bob', 'ann');
  await facilitate(world, { ...ann, agent: 'cy' }, 'discard', 'bob', { inReplyTo: 'bypassed' });
  await facilitate(world, ann, 'discard', 'bob', { inReplyTo: 'withdrawn' });

  await world
    .poll(() => world.states({ creditor: 'ann' }))
    .toEqual({
      answered: 'fulfilled',
      agreed: 'fulfilled',
      bypassed: 'perform-action',
      withdrawn: 'cancelled',
    });
  expect(await recordOf(world)).toMatchObject({ kept: 3 });
});

it('takes only an agent for a creditor', async () => {
  const world = await startWorld();

  for (const creditor of ['*', 'Facilitator', 'platform:commitment'])
    await expect(world.create({ creditor })).rejects.toEqual(
      failsWith('INVALID_ARGUMENT', /must be an agent/),
    );
});

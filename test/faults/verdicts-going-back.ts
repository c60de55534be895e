import { connect } from '@entente/agent';
import { openConnection } from '@entente/client';
import { expect, onTestFinished } from 'vitest';
import type { Deployment } from '../support/deployment.js';
import type { Snapshot } from './going-back.js';
import { Parties } from './verdicts.js';

/** Takes stores back under a running agent. `lost` says whose. */
export async function checkVerdictsAfterRewind(
  { server }: Deployment,
  snapshot: Snapshot,
  lost: 'both' | 'commitment' | 'transport',
): Promise<void> {
  const connection = openConnection(server);
  onTestFinished(connection.close);
  const parties = new Parties(connection);
  await parties.register();
  const bob = await connect({ name: 'worker', server, onError() {} });
  onTestFinished(() => bob.close({ graceMs: 100 }));
  let finish!: () => void;
  const finished = new Promise<void>((resolve) => (finish = resolve));
  let runs = 0;
  bob.commitments.action('long', () => (runs++, finished)).action('awaited', () => {});
  await bob.start();
  await parties.promise('long', { agent: 'worker' });
  await expect.poll(() => runs).toBe(1);
  await parties.ask('answer lost', Date.now() + 4000);
  await parties.ask('answered after', Date.now() + 600_000);
  await parties.list();
  const goBack = await snapshot();

  await parties.reply('answer lost');
  const onTell = {
    pattern: '(tell . *)',
    recurring: false,
    outcome: 'COMMITMENT_STATE_UNSPECIFIED',
  } as const;
  const events = { start: null, perform: onTell, stop: null, violation: null };
  const lostId = await parties.promise('awaited', { agent: 'worker', events });
  const { cursor } = await parties.list();
  await goBack();

  if (lost !== 'transport') {
    await expect.poll(async () => (await parties.list()).cursor).toBeGreaterThan(cursor);
    for (const old of [0, cursor]) expect(await parties.refusalOf(old)).toBe('OUT_OF_RANGE');
    expect(await parties.promise('awaited', { agent: 'worker', events })).toBeGreaterThan(lostId);
  }
  expect(await parties.refusalOf((await parties.list()).cursor)).toBeUndefined();
  finish();
  await parties.send({ performative: 'tell', sender: 'ann', receiver: 'worker' });
  await parties.reply('answered after');
  await parties.ask('new', Date.now() + 600_000);
  await parties.reply('new');
  await parties.ask('ignored', Date.now() + 1000);

  expect(
    await parties.faults({
      'answer lost': ['cancelled', 'fulfilled'],
      'answered after': ['fulfilled'],
      new: ['fulfilled'],
      ignored: ['violated'],
      long: ['fulfilled'],
      awaited: ['fulfilled'],
    }),
  ).toEqual([]);
  expect(runs).toBe(1);
}

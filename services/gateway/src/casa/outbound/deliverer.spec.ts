import { once } from 'node:events';
import { createEnvelope } from '@entente/contracts';
import { testContext } from '@entente/runtime/testing';
import { expect, it, onTestFinished } from 'vitest';
import { LegacySkills } from '../../skills/legacy-skills.js';
import { BackgroundWork } from '../context.js';
import { Deliverer } from './deliverer.js';

it('rests between tries if the agent has a connection but cannot be written to', async () => {
  const { clock, log } = testContext({ folder: '' });
  const stopping = new AbortController().signal;
  const envelope = createEnvelope({ performative: 'inform', sender: 'ann', receiver: 'ben' });
  const transport = {
    listAgents: async () => ({ agents: [{ id: 'ben' }] }),
    async *receiveMessages(_, { signal }) {
      const deliveries = [
        { position: 1, message: { envelope, origin: {}, acceptedAtMs: clock.now() } },
      ];
      yield { opened: { inboxId: 1 }, deliveries };
      await once(signal, 'abort');
    },
    closeReader: async () => {},
  };
  let writes = 0;
  const peer = {
    id: 'ben',
    name: 'ben',
    isProtected: false,
    hasRoute: true,
    reach: async () => true,
    route: () => ({ markup: 'kqml', connection: { urlFor: (name) => `/${name}` } }),
    // It gives in at last, since a loop that never yields would hang the test.
    write: async () => ++writes > 100,
  };
  const context = {
    clock,
    log,
    stopping,
    transport,
    skills: new LegacySkills(),
    producer: { submit() {}, flush: async () => {} },
    exchanges: { whenAnswerable: async () => {}, find: async () => new Map() },
    settings: { casaHold: 60_000, casaReplyTimeout: 60_000 },
    background: new BackgroundWork(log, stopping),
  };
  const deliverer = new Deliverer(context, peer, { offer() {} });
  onTestFinished(() => deliverer.stop());

  await deliverer.start();
  await expect.poll(() => writes).toBe(2);
  clock.advance(500);

  await expect.poll(() => writes).toBe(3);
});

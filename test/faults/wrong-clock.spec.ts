import { IS_CLUSTER } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { agentWith } from '../e2e/secure/support.js';
import { Deployment } from '../support/deployment.js';
import { correctClock, shiftClock } from '../support/shift-clock.js';

const DAY_MS = 86_400_000;

// On SQLite the whole platform has had the wrong time. In a cluster, one replica of each service still has.
it.each([400, -400])('goes on in secure mode after a clock was %i days out', async (days) => {
  const deployment = await Deployment.create({ secure: true });
  onTestFinished(() => deployment.remove());
  const wrong = new Set([deployment.transports[0], deployment.namings[0], deployment.gateways[0]]);
  for (const replica of wrong) shiftClock(replica, days * DAY_MS);
  await deployment.start();
  if (!IS_CLUSTER) {
    await deployment.stop();
    shiftClock(deployment.transports[0], 0);
    await deployment.start();
  }
  const server = `127.0.0.1:${deployment.transports[0].settings.grpcPort}`;
  const agent = await agentWith({ ...deployment.access, server, name: 'ada' });
  const { transport, close } = await deployment.connect();
  onTestFinished(close);

  const beforeMs = Date.now();
  const { acceptedAtMs } = await agent.send({ receiver: 'ada' }, { ttlMs: 100 });

  expect(Math.abs(acceptedAtMs - beforeMs)).toBeLessThan(DAY_MS / 24);
  await expect
    .poll(async () => (await transport.listDeadLetters({ agent: 'ada' })).deadLetters)
    .toMatchObject([{ reason: 'DEAD_LETTER_REASON_EXPIRED' }]);
  // A clock that was behind looks like a platform that was down.
  if (IS_CLUSTER || days > 0)
    await expect.poll(() => deployment.stderr()).toMatch(/clock (has jumped|differs)/);
});

it('keeps a running agent through a start of the platform a day ahead', async () => {
  const deployment = await Deployment.create({ secure: true, shape: 'single' });
  onTestFinished(() => deployment.remove());
  await deployment.start();
  const agent = await agentWith({ ...deployment.access, name: 'ada' });
  await agent.on('request', () => 'here').start();
  await deployment.stop();
  shiftClock(deployment.transports[0], DAY_MS);
  await deployment.start();

  await expect(agent.ask({ receiver: 'ada' }, { timeoutMs: 2000 })).rejects.toMatchObject({
    code: 'DEADLINE_EXCEEDED',
  });
  correctClock(deployment.transports[0]);

  expect((await agent.ask({ receiver: 'ada' })).text).toBe('here');
});

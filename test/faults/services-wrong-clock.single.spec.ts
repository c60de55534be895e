import { openAccess } from '@entente/client';
import { kqmlValue } from '@entente/contracts';
import { it } from 'vitest';
import { ConsoleClient } from '../support/console-client.js';
import { Deployment } from '../support/deployment.js';
import { receiveOverGrpc, sendOverGrpc } from '../support/over-grpc.js';
import { correctClock, shiftClock } from '../support/shift-clock.js';

const YEAR_MS = 365 * 86_400_000;
const SOON = { timeout: 15_000 };

it.concurrent.for([
  ['ahead, and is corrected by a restart', YEAR_MS, true],
  ['ahead, and is corrected under way', YEAR_MS, false],
  ['behind, and is corrected under way', -YEAR_MS, false],
])(
  'time goes on after a clock that was a year %s',
  async ([, shiftMs, restarts], { expect, onTestFinished }) => {
    const platform = await Deployment.create({
      shape: 'single',
      secure: false,
      settings: { brokerTimeout: '2s' },
    });
    onTestFinished(() => platform.remove());
    const [up] = platform.replicas;
    shiftClock(up, shiftMs);
    await platform.start();
    const access = await openAccess(platform.access);
    onTestFinished(() => access.close());
    const { transport, directory, proxy } = access;
    for (const name of ['asker', 'mute']) await transport.registerAgent({ name });
    const { protection } = await proxy.protectAgent({ name: 'guarded' });
    await sendOverGrpc(access, {
      performative: 'forward',
      sender: 'asker',
      receiver: 'facilitator',
      replyWith: 'q',
      content: kqmlValue('(request)'),
      parameters: [{ name: 'to', value: kqmlValue('mute') }],
    });
    await receiveOverGrpc(access, 'mute');
    for await (const _ of directory.openPresence({ name: 'dead', runId: 'r', leaseMs: 2000 }))
      break;

    if (restarts) await platform.crash();
    correctClock(up);
    await platform.start();

    const isOnline = async () =>
      (await directory.getDescription({ name: 'dead' })).description.online;
    await expect.poll(isOnline, SOON).toBe(false);
    expect((await receiveOverGrpc(access, 'asker')).envelope).toMatchObject({
      performative: 'sorry',
      inReplyTo: 'q',
    });
    await sendOverGrpc(access, { sender: 'asker', receiver: 'mute', performative: 'achieve' });
    const watch = await new ConsoleClient(platform).watch();
    watch.close();
    expect(watch.messages.map(({ performative }) => performative)).toContain('achieve');
    const keyId = async () => (await proxy.listProtections({})).protections[0].keyId;
    await expect.poll(keyId, SOON).not.toBe(protection.keyId);
  },
);

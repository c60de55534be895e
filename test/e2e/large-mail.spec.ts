import { createEnvelope, kqmlValue, retrying, sendOptions, textValue } from '@entente/contracts';
import { expect, it } from 'vitest';
import { startPlatform } from '../support/platform.js';

const MIB = 1024 * 1024;
const LARGEST_CONTENT = 16 * MIB - 200;

it.each([
  ['control characters', textValue('\0'.repeat(LARGEST_CONTENT))],
  ['lists', kqmlValue(`(${'()'.repeat(LARGEST_CONTENT / 2 - 1)})`)],
])(
  'stores a message of the largest size that is all %s',
  { timeout: 60_000 },
  async (_, content) => {
    const platform = await startPlatform();
    const { transport } = platform;
    await transport.registerAgent({ name: 'ada' });
    // With any watcher of traffic, every message is parsed to be matched.
    await transport.subscribe({
      agent: 'ada',
      subscriptions: [{ pattern: '(ask . *)', allTraffic: true }],
    });
    const envelope = createEnvelope({ performative: 'tell', receiver: 'ada', content });

    // On a busy machine the work can outlast a ping, so this resends as the SDK does.
    const patience = AbortSignal.timeout(45_000);
    const options = sendOptions({ idempotencyKey: 'large' });
    await retrying(patience, () => transport.sendMessage({ envelope, options }));

    const { deliveries } = await retrying(patience, () => transport.peekInbox({ agent: 'ada' }));
    const { text, kqml } = deliveries[0].message.envelope.content;
    expect(text === content.text && kqml === content.kqml).toBe(true);
  },
);

it('broadcasts more than its memory holds', async () => {
  const platform = await startPlatform({}, 'single');
  const [up] = platform.transports;
  await platform.stop();
  up.command = up.command.toSpliced(1, 0, '--max-old-space-size=96');
  await platform.start();
  const { transport } = platform;
  await expect.poll(() => transport.listAgents({})).toBeDefined();
  await Promise.all(
    Array.from({ length: 120 }, (_, n) => transport.registerAgent({ name: `a${n}` })),
  );

  const { receipt } = await transport.sendMessage({
    envelope: createEnvelope({ performative: 'tell', content: textValue('x'.repeat(MIB)) }),
    options: sendOptions({ broadcast: true }),
  });

  expect(receipt.receiverCount).toBe(120);
});

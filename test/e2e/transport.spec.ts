import { InboxReader, Producer } from '@entente/client';
import { createEnvelope, textValue } from '@entente/contracts';
import { expect, it, onTestFinished } from 'vitest';
import { startPlatform } from '../support/platform.js';

const note = (receiver, text) =>
  createEnvelope({ performative: 'tell', receiver, content: textValue(text) });

async function read(platform, request) {
  const producer = new Producer(platform.transport);
  const texts = [];
  const reader = new InboxReader(platform.transport, producer, {
    request,
    onMail(mail) {
      texts.push(...mail.map(({ message }) => message.envelope.content.text));
      reader.settle(mail, 'OUTCOME_ACKNOWLEDGE');
    },
    onEnd() {},
  });
  onTestFinished(() => reader.close().then(() => producer.close(0)));
  await reader.open();
  return texts;
}

it('keeps mail for an absent agent through kill -9', async () => {
  const platform = await startPlatform();
  await platform.transport.registerAgent({ name: 'absent' });
  for (const text of ['one', 'two'])
    await platform.transport.sendMessage({ envelope: note('absent', text) });

  await platform.crash();
  await platform.start();

  const texts = await read(platform, { agent: 'absent' });
  await expect.poll(() => texts).toEqual(['one', 'two']);
  expect(platform.logs()).toContainEqual(
    expect.objectContaining({ msg: '2 messages are waiting' }),
  );
});

it('resumes a sender and a reader across a crash, with no gap and no copy', async () => {
  const platform = await startPlatform();
  await platform.transport.registerAgent({ name: 'sink' });
  const texts = await read(platform, { agent: 'sink' });
  const producer = new Producer(platform.transport);
  onTestFinished(() => producer.close(0));
  const sent = Array.from({ length: 30_000 }, (_, n) => `message ${n}`);

  for (const text of sent) producer.submit({ envelope: note('sink', text) });
  await expect.poll(() => texts.length, { interval: 1 }).toBeGreaterThan(0);
  await platform.crash();
  await platform.start();

  await expect.poll(() => texts.at(-1)).toBe(sent.at(-1));
  expect(texts).toEqual(sent);
});

import { expect, it, onTestFinished } from 'vitest';
import { checkedResponse } from './answers.js';
import { LINK_MEMORY } from './memory.js';

const EVENT = 'event: message\ndata: {"statusUpdate":{}}\n\n';

/** It has two events, and then stays open. */
async function openStream(terms = {}) {
  const source = {
    isCancelled: false,
    start: (stream) => stream.enqueue(Buffer.from(EVENT + EVENT)),
    cancel: () => void (source.isCancelled = true),
  };
  const headers = { 'content-type': 'text/event-stream' };
  const given = new Response(new ReadableStream(source), { headers });
  return [await checkedResponse(given, { requestBytes: 0, maxBytes: 1000, ...terms }), source];
}

it('counts a stream with its request until it is left', async () => {
  const [response, source] = await openStream({ requestBytes: 500 });
  await expect.poll(() => LINK_MEMORY.streaming.usedBytes).toBeGreaterThan(500);

  await response.body.cancel();

  await expect.poll(() => source.isCancelled).toBe(true);
  expect(LINK_MEMORY.streaming.usedBytes).toBe(0);
});

it('ends a stream that has brought too much', async () => {
  const [response] = await openStream({ maxBytes: 30 });

  expect(await response.text()).toBe(EVENT + EVENT);
});

it('ends a stream for which there is no room, after the event that names its task', async () => {
  const others = LINK_MEMORY.streaming.share();
  others.resize(64 * 2 ** 20);
  onTestFinished(() => others.release());

  const [response, source] = await openStream({ requestBytes: 2 ** 20 });

  expect(await response.text()).toBe(EVENT);
  await expect.poll(() => source.isCancelled).toBe(true);
});

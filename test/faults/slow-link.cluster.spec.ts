import { once } from 'node:events';
import { createServer } from 'node:net';
import { connect } from '@entente/agent';
import { expect, it, onTestFinished } from 'vitest';
import { startPlatform } from '../support/platform.js';
import { TcpRelay } from '../support/tcp-relay.js';

/** It takes 7 s each way, and is too small for HTTP/2 to say meanwhile that it has room for more. */
const [BYTES, BYTES_PER_SECOND] = [420_000, 60_000];

it.each([false, true])('keeps a slow link that a message fills; secure: %s', async (secure) => {
  const platform = await startPlatform({}, 'single', { secure });
  const port = platform.transports[0].settings.grpcPort;
  const relays = await Promise.all([0, 1].map(() => TcpRelay.to(port, BYTES_PER_SECOND)));
  onTestFinished(() => relays.forEach((relay) => relay.close()));
  const [sender, reader, near] = await Promise.all(
    [...relays.map((relay) => relay.port), port].map(async (at, n) => {
      const agent = await connect({ ...platform.access, name: `a${n}`, server: `127.0.0.1:${at}` });
      onTestFinished(() => agent.close({ graceMs: 200 }));
      return agent;
    }),
  );
  const got = [];
  for (const agent of [reader, near])
    await agent.on('tell', ({ text }) => void got.push(text.length)).start();
  const connections = relays.map((relay) => relay.connections);
  const content = 'x'.repeat(BYTES);

  void sender.send({ receiver: near.name, content }).catch((error) => got.push(error));
  await near.send({ receiver: reader.name, content });

  await expect.poll(() => got).toEqual([BYTES, BYTES]);
  expect(relays.map((relay) => relay.connections)).toEqual(connections);
});

it('does not give up a call that moves data for longer than 30 s', async () => {
  const platform = await startPlatform({}, 'single');
  const relay = await TcpRelay.to(platform.transports[0].settings.grpcPort, BYTES / 33);
  onTestFinished(() => relay.close());
  const server = `127.0.0.1:${relay.port}`;
  const agent = await connect({ ...platform.access, name: 'far', server });
  onTestFinished(() => agent.close({ graceMs: 200 }));

  await agent.state.put('large', 'x'.repeat(BYTES));

  expect(await agent.state.length('large')).toBe(BYTES);
}, 90_000);

it('leaves a frozen replica, and one that only accepts connections', async () => {
  const platform = await startPlatform({}, 'single');
  const mute = createServer((socket) => socket.on('error', () => {}).resume());
  await once(mute.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void mute.close());
  await platform.transport.listGroups({});

  platform.transports[0].signal('SIGSTOP');

  const outcomes = await Promise.allSettled([
    platform.transport.listGroups({}),
    platform.transport.sendMessage({ envelope: { content: { text: 'x'.repeat(8_000_000) } } }),
    connect({ server: `127.0.0.1:${mute.address().port}` }),
  ]);
  expect(outcomes.map(({ reason }) => reason?.code)).toEqual(Array(3).fill('UNAVAILABLE'));
});

import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, it, onTestFinished } from 'vitest';
import { gate, numbers, sharedPlatform, texts } from './support.js';

const platform = sharedPlatform();

it('resumes sends, handlers and questions after a crash, in order and without copies', async () => {
  const [entered, blocked] = [gate(), gate()];
  const seen = [];
  const server = await platform.agent('survivor');
  server.on('request', () => (seen.push('asked'), entered.open(), blocked.opened));
  server.subscribe('tell', ({ content }) => seen.push(content));
  await server.start();
  const client = await platform.agent();
  const answer = client.ask({ receiver: 'survivor' });
  await entered.opened;
  const send = (content) => client.send({ content });
  const sends = numbers(500).map(send);

  await platform.deployment.crash();
  sends.push(...numbers(500).map((n) => send(n + 500)));
  blocked.open('still here');
  await platform.deployment.start();

  await Promise.all(sends);
  expect((await answer).text).toBe('still here');
  await expect.poll(() => seen).toEqual(['asked', ...numbers(1000)]);
  await expect.poll(() => platform.waiting('survivor')).toBe(0);
  expect(seen).toHaveLength(1001);
});

it('stops, and says so, when its name is deleted', async () => {
  const agent = await platform.agent('doomed', { onError() {} });
  await agent.start();

  await platform.transport.deleteInbox({ agent: 'doomed', inbox: 'main' });

  expect(await agent.closed).toMatchObject({ code: 'ABORTED' });
});

/** A way to the platform that the test can cut. */
async function line() {
  const port = Number(platform.deployment.transports[0].settings.grpcPort);
  const sockets = [];
  let isCut = false;
  const relay = createServer((near) => {
    if (isCut) return void near.destroy();
    const far = connect(port, '127.0.0.1');
    sockets.push(near, far);
    for (const socket of [near, far]) socket.on('error', () => {});
    near.pipe(far).pipe(near);
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void relay.close());
  return {
    server: `127.0.0.1:${relay.address().port}`,
    cut() {
      isCut = true;
      for (const socket of sockets.splice(0)) socket.destroy();
    },
    mend: () => (isCut = false),
  };
}

it('subscribes again, and reports the gap in a stream, if it was given up while cut off', async () => {
  await (await platform.agent('source')).start();
  const { server, cut, mend } = await line();
  const agent = await platform.agent(undefined, { server });
  agent.subscribe('bulletin');
  await agent.start();
  const updates = agent.monitor({ receiver: 'source' });
  await updates.ready;

  cut();
  await platform.transport.unregisterAgent({ name: agent.name });
  mend();

  await expect(texts(updates)).rejects.toMatchObject({ code: 'DATA_LOSS' });
  await expect
    .poll(() => agent.send({ performative: 'bulletin' }))
    .toMatchObject({ receiverCount: 1 });
});

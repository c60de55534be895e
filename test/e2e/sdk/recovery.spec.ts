import { expect, it } from 'vitest';
import { gate, numbers, sharedPlatform } from './support.js';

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

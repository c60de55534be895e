import { expect, it } from 'vitest';
import { Connections } from './connections.js';

it('counts the sockets of one client as one, but not any number of them', async () => {
  const space = { quotas: { connections: 1 }, refuse: (quota) => new Error(quota) };
  const connections = new Connections(space as never);
  const stream = connections.counting(async function* () {
    yield await Promise.resolve('open');
  });
  const open = (client, port) => {
    const call = { remote: { client, connection: `10.0.0.1:${port}` } };
    return stream({}, call as never)[Symbol.asyncIterator]();
  };

  const streams = Array.from({ length: 8 }, (_, port) => open('ann', port));
  for (const one of streams) await one.next();

  expect(connections.count).toBe(1);
  await expect(open('ann', 8).next()).rejects.toThrow('connections');
  await expect(open('bob', 9).next()).rejects.toThrow('connections');
  for (const one of streams) await one.return?.();
  expect(connections.count).toBe(0);
});

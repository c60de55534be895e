import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, it, onTestFinished, vi } from 'vitest';
import { fetchJson } from './fetch-json.js';

async function urlOf(serve) {
  const server = createServer(serve);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}/keys`;
}

it('names the address that gave no answer in time', async () => {
  const deadline = new AbortController();
  const timeout = vi.spyOn(AbortSignal, 'timeout').mockReturnValueOnce(deadline.signal);
  onTestFinished(() => timeout.mockRestore());
  const url = await urlOf(() => deadline.abort());

  await expect(fetchJson(url, {})).rejects.toThrow(`${url} gave no answer within 5 s; check`);
});

it('names the address that hung up', async () => {
  const url = await urlOf(({ socket }) => socket.destroy());

  await expect(fetchJson(url, {})).rejects.toThrow(`${url}: socket hang up`);
});

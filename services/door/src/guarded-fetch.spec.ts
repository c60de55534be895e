import { once } from 'node:events';
import { createServer } from 'node:http';
import { describe, expect, it, onTestFinished } from 'vitest';
import { allowedNetworks, DIAL_SETTINGS } from './allowed-networks.js';
import { ANSWERS_MEMORY, checkUrl, guardedFetch } from './guarded-fetch.js';

function allowing(list, { host = '127.0.0.1', isSecure = true } = {}) {
  return allowedNetworks(
    { doorAllow: DIAL_SETTINGS.doorAllow.type.parse(list) },
    { host, isSecure },
  );
}

const fetching = (list, limits = {}) =>
  guardedFetch(allowing(list), { timeoutMs: 10_000, maxBytes: 1000, ...limits });

async function serve(handler, host = '127.0.0.1') {
  const site = { requests: [], connections: 0 };
  const server = createServer((request, response) => {
    site.requests.push(request);
    handler(response, request);
  }).on('connection', () => site.connections++);
  await once(server.listen(0, host), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const { port } = server.address();
  return Object.assign(site, { port, url: `http://${host}:${port}/` });
}

const hello = (response) => response.end('hello');
const redirect = (status, location) => (response) => response.writeHead(status, { location }).end();
const OUTSIDE = { code: 'PERMISSION_DENIED', message: expect.stringContaining('--door-allow') };

describe('the allowed networks', () => {
  it.each([
    [{ isSecure: false }, true],
    [{ isSecure: true }, false],
    [{ isSecure: false, host: '0.0.0.0' }, false],
  ])('by default, with %o, hold loopback: %s', (platform, verdict) => {
    const isAllowed = allowing('', platform)(80);
    expect(isAllowed?.('127.0.0.1') ?? false).toBe(verdict);
    expect(isAllowed?.('10.0.0.1') ?? false).toBe(false);
  });

  it('take "public" to leave out private and local addresses, however they are spelled', () => {
    const isAllowed = allowing('public,10.1.0.0/16:443')(443);
    const kept = ['11.0.0.1', '2a00::1', '10.1.2.3'];
    const local = ['10.2.0.1', '127.0.0.1', '0.0.0.0', '169.254.0.1', '::1', '::', 'fd00::1'];
    const wrapped = ['::ffff:127.0.0.1', '::ffff:a00:1', '64:ff9b::a00:1', '2002:a00:1::'];
    expect([...kept, ...local, ...wrapped].filter(isAllowed)).toEqual(kept);
  });
});

describe('the guarded fetch', () => {
  it('reaches an allowed server by number and by name, and reuses the connection', async () => {
    const site = await serve(hello);
    const fetch = fetching('127.0.0.1');
    for (const url of [site.url, site.url, `http://localhost:${site.port}/`])
      expect(await (await fetch(url)).text()).toBe('hello');
    expect(site.connections).toBe(2);
  });

  it('opens no connection to an address or a port that is not allowed', async () => {
    const site = await serve(hello);
    for (const list of ['', '127.0.0.2', `127.0.0.1:${site.port + 1}`, 'public'])
      for (const host of ['127.0.0.1', 'localhost', '0x7f.1', '[::ffff:127.0.0.1]']) {
        const url = `http://${host}:${site.port}/`;
        await expect(fetching(list)(url)).rejects.toMatchObject(OUTSIDE);
        await expect(checkUrl(allowing(list), url)).rejects.toMatchObject(OUTSIDE);
      }
    expect(site.connections).toBe(0);
  });

  it('checks where each redirect leads', async () => {
    const inner = await serve(hello, '127.0.0.2');
    const outer = await serve(redirect(302, inner.url));
    await expect(fetching('127.0.0.1')(outer.url)).rejects.toMatchObject(OUTSIDE);
    expect(inner.connections).toBe(0);
  });

  it('keeps credentials within their origin', async () => {
    const other = await serve(hello);
    const site = await serve((response, { url }) =>
      redirect(307, url === '/' ? '/moved' : other.url)(response),
    );
    const headers = { authorization: 'Bearer secret', 'x-api-key': 'secret', accept: 'text/plain' };
    await (await fetching('127.0.0.1')(site.url, { method: 'POST', headers, body: 'x' })).text();
    expect(site.requests[1].headers).toMatchObject(headers);
    expect(other.requests[0]).toMatchObject({ method: 'POST', headers: { accept: 'text/plain' } });
    expect(JSON.stringify(other.requests[0].headers)).not.toContain('secret');
  });

  it('turns no POST into a GET, and ends a circle of redirects', async () => {
    const site = await serve(redirect(302, '/'));
    const fetch = fetching('127.0.0.1');
    expect((await fetch(site.url, { method: 'POST', body: 'x' })).status).toBe(302);
    await expect(fetch(site.url)).rejects.toThrow('redirects more than 5 times');
  });

  it('refuses other schemes, and quotes no secret', async () => {
    const site = await serve(hello);
    const fetch = fetching('127.0.0.1');
    for (const call of [
      () => fetch('file:///secret'),
      () => fetch(site.url.replace('//', '//me:secret@')),
      () => fetch(site.url, { headers: { authorization: 'secret\nsecret' } }),
    ])
      await expect(call()).rejects.toMatchObject({
        code: 'INVALID_ARGUMENT',
        message: expect.not.stringContaining('secret'),
      });
  });

  it('bounds the size of a body, and of each event in a stream that was asked for', async () => {
    const events = `data: ${'x'.repeat(600)}\r\n\r\n`.repeat(3);
    const site = await serve((response, { url }) =>
      response
        .writeHead(200, { 'content-type': 'text/event-stream' })
        .end(url === '/' ? events : events.replace('\r\n\r\n', '\r\n')),
    );
    const read = async (path, accept) =>
      (await fetching('127.0.0.1')(site.url + path, { headers: { accept } })).text();
    const tooLarge = { code: 'RESOURCE_EXHAUSTED' };
    expect(await read('', 'text/event-stream')).toBe(events);
    await expect(read('', '*/*')).rejects.toMatchObject(tooLarge);
    await expect(read('large', 'text/event-stream')).rejects.toMatchObject(tooLarge);
  });

  it('reads no further while other answers fill the memory for them', async () => {
    const size = 1_000_000;
    const site = await serve((response) => response.end(Buffer.alloc(size)));
    const others = ANSWERS_MEMORY.share();
    others.resize(2 ** 30);
    const read = (await fetching('127.0.0.1', { maxBytes: size })(site.url)).arrayBuffer();
    await expect.poll(() => ANSWERS_MEMORY.waitingCount).toBe(1);
    others.release();
    expect((await read).byteLength).toBe(size);
    await expect.poll(() => ANSWERS_MEMORY.usedBytes).toBe(0);
  });

  it('can be aborted just as its answer ends', async () => {
    const site = await serve(hello);
    const fetch = fetching('127.0.0.1');
    for (let turns = 0; turns < 20; turns++) {
      const aborter = new AbortController();
      const response = await fetch(site.url, { signal: aborter.signal });
      void response.text().catch(() => {});
      for (let turn = 0; turn < turns; turn++) await Promise.resolve();
      aborter.abort();
      expect(await (await fetch(site.url)).text()).toBe('hello');
    }
  });

  it('bounds the time for the head and for the body, and heeds its signal', async () => {
    const site = await serve((response, { url }) => url === '/body' && response.write('x'));
    const read = async (path, timeoutMs, signal) =>
      (await fetching('127.0.0.1', { timeoutMs })(site.url + path, { signal })).text();
    for (const path of ['', 'body']) {
      await expect(read(path, 50)).rejects.toMatchObject({ code: 'DEADLINE_EXCEEDED' });
      await expect(read(path, 10_000, AbortSignal.timeout(50))).rejects.toMatchObject({
        name: 'TimeoutError',
      });
    }
  });
});

import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { Producer } from '@entente/client';
import { readSettings } from '@entente/runtime';
import { testContext } from '@entente/runtime/testing';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Links } from '../../net/links.js';
import { LINK_SETTINGS } from '../../net/settings.js';
import { Connectors } from './connectors.js';
import { CONNECTOR_SETTINGS } from './settings.js';

const HERE = '127.0.0.1';
const IDLE_MS = 300_000;

/** A server that greets, and a connector that may dial it unless the flags say otherwise. */
async function setUp(flagsFor = () => ({})) {
  const accepted = [];
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    accepted.push(socket.on('error', () => {}));
    socket.write('220 hello\n');
  }).listen(0, HERE);
  await once(server, 'listening');
  const { port } = server.address();
  const context = testContext({ folder: 'unused' });
  const flags = {
    connectorAllow: `${HERE}:${port}`,
    connectorPorts: '61200-61299',
    ...flagsFor(port),
  };
  const settings = readSettings({ ...LINK_SETTINGS, ...CONNECTOR_SETTINGS }, flags);
  const links = new Links(context, settings, new Producer(undefined));
  const connectors = new Connectors({
    ...context,
    settings,
    links,
    stopping: new AbortController().signal,
  });
  onTestFinished(() => {
    connectors.stop();
    links.closeAll();
    server.close();
    for (const socket of accepted) socket.destroy();
  });
  const open = (host = HERE, requester = HERE) => connectors.open({ host, port }, requester);
  return { ...context, server, accepted, open, served: () => vi.waitUntil(() => accepted[0]) };
}

const closed = (socket) =>
  new Promise((resolve) => socket.resume().on('end', resolve).on('close', resolve));

function client({ port }, localAddress = HERE) {
  const socket = connect({ host: HERE, port, localAddress });
  onTestFinished(() => void socket.destroy());
  return socket;
}

describe('a connector', () => {
  it('relays both ways, the early greeting and the answer to a half-closed input included', async () => {
    const { open, served } = await setUp();
    const socket = client(await open('localhost'));
    const server = await served();
    let heard = '';
    server.on('data', (bytes) => (heard += bytes)).on('end', () => server.end(`250 ${heard}`));

    socket.end('(any\x04bytes');

    expect(await text(socket)).toBe('220 hello\n250 (any\x04bytes');
  });

  it("takes one connection, from the requester's address only", async () => {
    const { open } = await setUp();
    const opened = await open(HERE, '127.0.0.2');

    expect(await text(client(opened, HERE))).toBe('');
    expect(String(await once(client(opened, '127.0.0.2'), 'data'))).toBe('220 hello\n');
    await expect(text(client(opened, '127.0.0.2'))).rejects.toThrow('ECONNREFUSED');
  });

  it('reads no faster than the other side does, and loses nothing', async () => {
    const { open, served } = await setUp();
    const socket = client(await open());
    const server = await served();
    const [chunk, total] = [Buffer.alloc(2 ** 20), 128];
    let written = 0;
    const writeOn = () => server.write(chunk, () => (++written < total ? writeOn() : server.end()));
    writeOn();

    // The other direction is the clock: the flood has had as many turns as these round trips.
    for (let turn = 0; turn < 2 * total; turn++) {
      socket.write('x');
      await once(server, 'data');
    }
    expect(written).toBeLessThan(total / 2);

    let received = 0;
    for await (const bytes of socket) received += bytes.length;
    expect(received).toBe('220 hello\n'.length + total * chunk.length);
  });

  it('closes everything if the client does not come', async () => {
    const { open, served, clock } = await setUp();
    const opened = await open();
    const ended = closed(await served());

    clock.advance(IDLE_MS);

    await ended;
    await expect(text(client(opened))).rejects.toThrow('ECONNREFUSED');
  });

  it('closes both sides once nothing has passed for the idle time', async () => {
    const { open, served, clock } = await setUp();
    const socket = client(await open());
    const server = await served();
    await once(socket, 'data');

    for (const round of ['1', '2']) {
      clock.advance(IDLE_MS - 1);
      socket.write(round);
      expect(String(await once(server, 'data'))).toBe(round);
    }
    clock.advance(IDLE_MS);

    await Promise.all([once(socket, 'close'), once(server, 'end')]);
  });

  it.each([
    ['an empty list', () => '', HERE],
    ['another port', (port) => `${HERE}:${port - 1}`, HERE],
    ['a name whose address is not listed', () => '127.0.0.2', 'localhost'],
    ['the IPv6 form of an address that is not listed', () => '127.0.0.2', '::ffff:127.0.0.1'],
  ])('dials nothing, given %s', async (_, allowed, host) => {
    const { open, accepted } = await setUp((port) => ({ connectorAllow: allowed(port) }));

    await expect(open(host)).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });

    expect(accepted).toEqual([]);
  });

  it('keeps only so many relays open for one client', async () => {
    const { open } = await setUp();
    let last;
    for (let count = 0; count < 128; count++) await once((last = client(await open())), 'data');

    await expect(open()).rejects.toThrow('127.0.0.1 has 128 connectors already');
    await open(HERE, '127.0.0.2');
    last.resetAndDestroy();
    await vi.waitFor(() => open(), { timeout: 20_000 });
  });

  it('says when the server is down, the range is used up, or too many wait for one client', async () => {
    const full = await setUp((port) => ({ connectorPorts: String(port) }));
    await expect(full.open()).rejects.toThrow('are all in use (--connector-ports)');
    await closed(await full.served());
    full.server.close();
    await expect(full.open()).rejects.toThrow('cannot be reached');

    const { open } = await setUp();
    const opened = await Promise.all(Array.from({ length: 16 }, () => open()));
    expect(new Set(opened.map(({ port }) => port)).size).toBe(16);
    await expect(open()).rejects.toMatchObject({ code: 'RESOURCE_EXHAUSTED' });
    await open(HERE, '127.0.0.2');
  });
});

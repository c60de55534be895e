import { once } from 'node:events';
import { constants, createServer } from 'node:http2';
import { createServer as createTcpServer } from 'node:net';
import { expect, it, onTestFinished, vi } from 'vitest';
import { openChannel } from './channel.js';
import { openConnection } from './grpc-client.js';
import { whyUnreachable } from './unreachable.js';

const { NGHTTP2_REFUSED_STREAM, NGHTTP2_INTERNAL_ERROR } = constants;
const EMPTY_MESSAGE = Buffer.alloc(5);

/** A server that resets its first calls with these codes, and answers the rest. Gives its address. */
async function serverThatResets(...codes) {
  const server = createServer().on('stream', (stream) => {
    stream.on('error', () => {}).resume();
    if (codes.length > 0) return stream.close(codes.shift());
    stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': 0 })).end(EMPTY_MESSAGE);
  });
  return listening(server);
}

async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

function transportAt(address) {
  const { transport, close } = openConnection(address);
  onTestFinished(close);
  return transport;
}

const transportThatResets = async (...codes) => transportAt(await serverThatResets(...codes));

it('repeats a call that the server never began', async () => {
  const transport = await transportThatResets(NGHTTP2_REFUSED_STREAM);

  expect(await transport.listGroups({})).toMatchObject({ groups: [] });
});

it('likewise opens a stream again', async () => {
  const transport = await transportThatResets(NGHTTP2_REFUSED_STREAM);

  const responses = [];
  for await (const response of transport.receiveMessages({})) responses.push(response);

  expect(responses).toMatchObject([{ deliveries: [] }]);
});

it('does not repeat one that may have taken effect', async () => {
  const transport = await transportThatResets(NGHTTP2_INTERNAL_ERROR);

  await expect(transport.sendMessage({})).rejects.toMatchObject({ code: 'INTERNAL' });
});

it('gives up on a server that refuses call after call', async () => {
  const transport = await transportThatResets(...Array(10).fill(NGHTTP2_REFUSED_STREAM));

  await expect(transport.listGroups({})).rejects.toMatchObject({ code: 'UNAVAILABLE' });
});

// It fails if grpc-js stops heeding what dial.ts replaces.
it('gives up on an address that accepts a connection and then says nothing', async () => {
  const mute = createTcpServer((socket) => socket.on('error', () => {}).resume());
  await once(mute.listen(0, '127.0.0.1'), 'listening');
  const { transport, close } = openConnection(`127.0.0.1:${mute.address().port}`);
  onTestFinished(() => {
    close();
    mute.close();
  });

  await expect(transport.listGroups({})).rejects.toMatchObject({ code: 'UNAVAILABLE' });
});

it('passes over a replica that is connected but unavailable', async () => {
  const unavailable = createServer().on('stream', (stream) =>
    stream
      .resume()
      .respond({ 'content-type': 'application/grpc', 'grpc-status': 14 }, { endStream: true }),
  );
  const transport = transportAt(`${await listening(unavailable)},${await serverThatResets()}`);
  const call = () =>
    transport.listGroups({}).then(
      () => 'OK',
      ({ code }) => code,
    );
  await expect.poll(call).toBe('UNAVAILABLE');
  await expect.poll(call).toBe('OK');

  expect([await call(), await call(), await call()]).toEqual(['OK', 'OK', 'OK']);
});

it('blames no certificate for a forwarded port that has nothing behind it', async () => {
  const address = await listening(createTcpServer((socket) => socket.destroy()));
  const channel = openChannel(address, undefined, {});
  onTestFinished(() => channel.close());
  const method = { path: '/any/Call', requestSerialize: () => EMPTY_MESSAGE };

  const { message } = await channel
    .unary(
      method,
      {},
    )({})
    .catch((error) => error);

  expect(message).toContain(`${address} (the connection was closed)`);
  expect(message).toContain('forward the port again');
  expect(message).not.toContain('certificate');
});

it('says so when credentials meet a platform that has no TLS', async () => {
  const address = await listening(createServer().on('sessionError', () => {}));
  const channel = openChannel(address, undefined, {});
  onTestFinished(() => channel.close());
  const call = channel.unary({ path: '/any/Call', requestSerialize: () => EMPTY_MESSAGE }, {});

  await expect(call({})).rejects.toThrow(`${address} does not speak TLS; start the platform`);
});

it('takes no URL for an address', () => {
  expect(() => openConnection('http://127.0.0.1:1')).toThrow('is not HOST:PORT');
});

it('names the address that did not answer in time', async () => {
  const address = await listening(
    createServer().on('stream', (call) => call.on('error', () => {})),
  );

  const call = transportAt(address).listGroups({}, { signal: AbortSignal.timeout(50) });

  await expect(call).rejects.toThrow(`${address} did not answer in time`);
});

it('advises "entente up" only where it could help', () => {
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv('KUBERNETES_SERVICE_HOST', '');
  const why = (address, details) => whyUnreachable(address, details, true);

  expect(why('localhost:1', 'ECONNREFUSED')).toContain('entente up');
  expect(why('naming.example:1', 'Name resolution failed')).toMatch(
    /naming.example:1 \(the name is not found\); it may still be starting/,
  );
  vi.stubEnv('KUBERNETES_SERVICE_HOST', 'any');
  expect(why('localhost:1', 'ECONNREFUSED')).toMatch(/this pod itself, so set ENTENTE_SERVER/);
});

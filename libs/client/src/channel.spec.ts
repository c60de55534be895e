import { once } from 'node:events';
import { constants, createServer } from 'node:http2';
import { createServer as createTcpServer } from 'node:net';
import { expect, it, onTestFinished } from 'vitest';
import { openConnection } from './grpc-client.js';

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

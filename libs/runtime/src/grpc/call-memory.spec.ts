import { once } from 'node:events';
import { connect, constants } from 'node:http2';
import { openConnection } from '@entente/client';
import {
  createEnvelope,
  methodName,
  serviceDefinition,
  textValue,
  TRANSPORT_SERVICE,
} from '@entente/contracts';
import { expect, it, onTestFinished } from 'vitest';
import { ManualClock, testContext } from '../../test/context.js';
import { PROCESS_MEMORY } from '../memory/budget.js';
import { startGrpcServer } from './server.js';

const MIB = 2 ** 20;
const { incoming, outgoing } = PROCESS_MEMORY;
const envelopeOf = (bytes) =>
  createEnvelope({ performative: 'tell', content: textValue('x'.repeat(bytes)) });

async function startServer() {
  const clock = new ManualClock();
  const methods = Object.keys(serviceDefinition(TRANSPORT_SERVICE)).map(methodName);
  const answer = () => ({ deliveries: [{ message: { envelope: envelopeOf(MIB) } }] });
  const server = await startGrpcServer(testContext({ folder: '' }, clock), {
    port: 0,
    services: {
      [TRANSPORT_SERVICE]: {
        ...Object.fromEntries(methods.map((name) => [name, () => ({})])),
        peekInbox: answer,
      },
    },
    maxRequestBytes: 4 * MIB,
    maxConnectionAgeMs: 0,
    isReady: () => true,
  });
  onTestFinished(() => server.close());
  const { transport, close } = openConnection(`127.0.0.1:${server.port}`);
  onTestFinished(close);
  const session = connect(`http://127.0.0.1:${server.port}`).on('error', () => {});
  onTestFinished(() => session.destroy());
  /** Sends the head of a request of this length, and reads nothing. */
  const begin = (rpc, length) => {
    const stream = session.request({
      ':method': 'POST',
      ':path': `/${TRANSPORT_SERVICE}/${rpc}`,
      'content-type': 'application/grpc',
    });
    const head = Buffer.alloc(5);
    head.writeUInt32BE(length, 1);
    stream.on('error', () => {}).write(head);
    return stream;
  };
  const passSeconds = (count) => Array.from({ length: count }, () => clock.advance(1000));
  return { transport, begin, passSeconds };
}

function askForAll(budget) {
  const share = budget.share();
  onTestFinished(() => share.release());
  share.holdOrQueue(1024 * MIB);
  return share;
}

it('lets a large request in only once there is room, and small ones meanwhile', async () => {
  const { transport } = await startServer();
  const hog = askForAll(incoming);

  const large = transport.sendMessage({ envelope: envelopeOf(2 * MIB) });
  await expect.poll(() => incoming.waitingCount).toBe(1);
  await transport.sendMessage({ envelope: envelopeOf(10) });
  hog.release();
  await large;

  await expect.poll(() => incoming.usedBytes + outgoing.usedBytes).toBe(0);
});

it('tells a request to try again when too many wait already', async () => {
  const { transport, begin } = await startServer();
  askForAll(incoming);
  for (let count = 0; count < 96; count++) begin('SendMessage', MIB);
  await expect.poll(() => incoming.waitingCount).toBe(96);

  await expect(transport.sendMessage({ envelope: envelopeOf(2 * MIB) })).rejects.toMatchObject({
    code: 'UNAVAILABLE',
    message: expect.stringContaining('waiting for memory'),
  });
});

it.each([
  ['sender', incoming, (begin) => begin('SendMessage', 2 * MIB)],
  ['reader', outgoing, (begin) => begin('PeekInbox', 0).end()],
])('cuts off a %s that has stopped, once another needs its memory', async (_, budget, stop) => {
  const { begin, passSeconds } = await startServer();
  const stream = stop(begin);
  await expect.poll(() => budget.usedBytes).toBeGreaterThan(MIB);
  passSeconds(60);
  const other = askForAll(budget);
  expect(other.isWaiting).toBe(true);

  const reset = once(stream, 'error');
  await expect.poll(() => (passSeconds(1), other.isWaiting), { interval: 5 }).toBe(false);

  stream.resume();
  await reset;
  expect(stream.rstCode).toBe(constants.NGHTTP2_REFUSED_STREAM);
});

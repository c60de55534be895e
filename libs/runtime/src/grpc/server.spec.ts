// These fail if grpc-js or its companion packages change what sessions.ts or standard-services.ts
// relies on.
import { once } from 'node:events';
import { connect } from 'node:http2';
import { PLATFORM_SERVICE } from '@entente/contracts';
import { ReflectionService } from '@grpc/reflection';
import { HealthImplementation } from 'grpc-health-check';
import { expect, it, onTestFinished } from 'vitest';
import { testContext } from '../../test/context.js';
import { startGrpcServer } from './server.js';

async function openSession() {
  const server = await startGrpcServer(testContext({ folder: '' }), {
    port: 0,
    services: { [PLATFORM_SERVICE]: { getAddresses: async () => ({ addresses: {} }) } },
    maxRequestBytes: 100_000,
    maxConnectionAgeMs: 0,
    isReady: () => true,
  });
  onTestFinished(() => server.close());
  const session = connect(`http://127.0.0.1:${server.port}`);
  onTestFinished(() => session.destroy());
  return session;
}

function call(session, path) {
  const headers = { ':method': 'POST', ':path': path, 'content-type': 'application/grpc' };
  return session.request(headers).on('error', () => {});
}

function framed(message) {
  const frame = Buffer.concat([Buffer.alloc(5), message]);
  frame.writeUInt32BE(message.length, 1);
  return frame;
}

it('lets a client send a MiB before it hears back, on a stream and on the connection', async () => {
  const session = await openSession();

  await expect.poll(() => session.state.remoteWindowSize).toBe(2 ** 20);
  expect(session.remoteSettings).toMatchObject({
    initialWindowSize: 2 ** 20,
    maxConcurrentStreams: 25_000,
  });
});

it('pings a client whose request is still arriving', async () => {
  const session = await openSession();
  const started = framed(Buffer.alloc(50_000)).subarray(0, 5000);
  let pings = 0;
  session.on('ping', () => pings++);

  call(session, `/${PLATFORM_SERVICE}/GetAddresses`).write(started);

  // The first keepalive would come only after 10 s.
  await expect.poll(() => pings, { timeout: 8000 }).toBeGreaterThan(0);
});

it('answers every method that the health and reflection packages have', async () => {
  const methods = [];
  const recorder = { addService: (definition) => methods.push(...Object.values(definition)) };
  new HealthImplementation().addToServer(recorder);
  new ReflectionService({}).addToServer(recorder);
  const session = await openSession();

  const answers = {};
  for (const { path, requestSerialize, responseDeserialize } of methods) {
    const request = framed(requestSerialize({ listServices: '*' }));
    const [frame] = await once(call(session, path).end(request), 'data');
    answers[path] = responseDeserialize(frame.subarray(5));
  }

  const serving = { status: 'SERVING' };
  const service = expect.arrayContaining([{ name: PLATFORM_SERVICE }]);
  const listed = expect.objectContaining({ listServicesResponse: { service } });
  expect(answers).toEqual({
    '/grpc.health.v1.Health/Check': serving,
    '/grpc.health.v1.Health/List': { statuses: { '': serving, [PLATFORM_SERVICE]: serving } },
    '/grpc.health.v1.Health/Watch': serving,
    '/grpc.reflection.v1.ServerReflection/ServerReflectionInfo': listed,
    '/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo': listed,
  });
});

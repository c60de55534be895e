import { connect } from 'node:http2';
import { expect, it, onTestFinished } from 'vitest';
import { testContext } from '../testing.js';
import { startGrpcServer } from './server.js';

it('lets a client send a MiB before it hears back, on a stream and on the connection', async () => {
  const server = await startGrpcServer(testContext({ folder: '' }), {
    port: 0,
    services: {},
    maxRequestBytes: 1000,
    maxConnectionAgeMs: 0,
    isReady: () => true,
  });
  onTestFinished(() => server.close());

  const session = connect(`http://127.0.0.1:${server.port}`);
  onTestFinished(() => session.destroy());

  await expect.poll(() => session.state.remoteWindowSize).toBe(2 ** 20);
  expect(session.remoteSettings).toMatchObject({
    initialWindowSize: 2 ** 20,
    maxConcurrentStreams: 25_000,
  });
});

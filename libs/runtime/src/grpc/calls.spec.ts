import { openConnection } from '@entente/client';
import { methodName, serviceDefinition, StatusError, TRANSPORT_SERVICE } from '@entente/contracts';
import { expect, it, onTestFinished } from 'vitest';
import { testContext } from '../../test/context.js';
import { startGrpcServer } from './server.js';

it('sends the status of a two-way stream that fails while an answer is being written', async () => {
  async function* answerThenFail(requests) {
    const reading = requests[Symbol.asyncIterator]();
    await reading.next();
    reading.next().catch(() => {});
    yield { sequence: 1 };
    throw new StatusError('UNAVAILABLE', 'cut');
  }
  const methods = Object.keys(serviceDefinition(TRANSPORT_SERVICE)).map(methodName);
  const server = await startGrpcServer(testContext({ folder: '' }), {
    port: 0,
    services: {
      [TRANSPORT_SERVICE]: Object.fromEntries(methods.map((name) => [name, answerThenFail])),
    },
    maxRequestBytes: 1000,
    maxConnectionAgeMs: 0,
    isReady: () => true,
  });
  onTestFinished(() => server.close());
  const { transport, close } = openConnection(`127.0.0.1:${server.port}`);
  onTestFinished(close);
  async function* oneRequest() {
    yield { sequence: 1 };
    await new Promise(() => {});
  }

  const read = async () => {
    for await (const answer of transport.sendBatches(oneRequest(), {
      signal: AbortSignal.timeout(10_000),
    }))
      expect(answer.sequence).toBe(1);
  };

  await expect(read()).rejects.toMatchObject({ code: 'UNAVAILABLE', message: 'cut' });
});

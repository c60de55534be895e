import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';
import { pipeline } from 'node:stream';
import { pause } from '@entente/contracts';

/** A timer is no finer than this, so a link that has been idle may run so far ahead. */
const SLACK_MS = 5;

/** A relay to a loopback port, whose connections share so many bytes a second in each direction. */
export async function narrowLink(
  port: number,
  bytesPerSecond: number,
): Promise<{ port: number; close(): void }> {
  function direction(): (chunks: AsyncIterable<Buffer>) => AsyncGenerator<Buffer> {
    let freeAtMs = 0;
    return async function* (chunks) {
      for await (const chunk of chunks) {
        freeAtMs = Math.max(freeAtMs, performance.now() - SLACK_MS);
        freeAtMs += (1000 * chunk.length) / bytesPerSecond;
        if (freeAtMs > performance.now()) await pause(freeAtMs - performance.now());
        yield chunk;
      }
    };
  }
  const [there, back] = [direction(), direction()];
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port, noDelay: true });
    pipeline(near, there, far, () => far.destroy());
    pipeline(far, back, near, () => near.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { port: (server.address() as AddressInfo).port, close: () => server.close() };
}

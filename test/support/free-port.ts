import { once } from 'node:events';
import { createServer } from 'node:net';

/**
 * Below the range that outgoing connections draw from, so that none takes a port while its server
 * restarts. Each test worker has its own stretch.
 */
const FIRST_PORT = 12_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 8) * 2500;
let offset = Math.floor(Math.random() * 2500);

export async function freePort(): Promise<number> {
  for (;;) {
    const port = FIRST_PORT + (offset++ % 2500);
    const server = createServer().listen(port, '127.0.0.1');
    const isFree = await once(server, 'listening').then(
      () => true,
      () => false,
    );
    await new Promise((resolve) => server.close(resolve));
    if (isFree) return port;
  }
}

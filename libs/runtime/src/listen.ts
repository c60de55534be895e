import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';

/** Returns the port, which matters if 0 was asked for. `flag` is the setting to blame. */
export async function listen(
  server: Server,
  host: string,
  port: number,
  flag: string,
): Promise<number> {
  try {
    await once(server.listen(port, host), 'listening');
  } catch (cause) {
    throw listenError(cause as Error, host, port, flag);
  }
  return (server.address() as AddressInfo).port;
}

function listenError(cause: Error, host: string, port: number, flag: string): Error {
  const problem = cause.message.includes('EADDRINUSE')
    ? `port ${port} on ${host} is in use; stop what holds it, or choose another with ${flag}`
    : `cannot listen on ${host} port ${port} (--host, ${flag}): ${cause.message}`;
  return new Error(problem, { cause });
}

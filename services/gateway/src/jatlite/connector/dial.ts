import { lookup } from 'node:dns/promises';
import type { Socket } from 'node:net';
import { messageOf, StatusError } from '@entente/contracts';
import { plainAddress } from '@entente/runtime';
import type { Address } from '../../net/links.js';
import { allowedAt, type ConnectorContext } from './settings.js';

const DIAL_TIMEOUT_MS = 10_000;
const HOST = /^[\w.:-]{1,253}$/;

/** A name is resolved once, and the addresses that are checked are the ones that are dialled. */
export async function dialAllowed(
  { links, settings }: ConnectorContext,
  { host, port }: Address,
): Promise<Socket> {
  if (!HOST.test(host) || !(Number.isInteger(port) && port >= 1 && port <= 65_535))
    throw new StatusError(
      'INVALID_ARGUMENT',
      'the server needs a host, and a port from 1 to 65535',
    );
  const server = `${host} port ${port}`;
  const denied = new StatusError(
    'PERMISSION_DENIED',
    `${server} is not on the connector's allow-list (--connector-allow)`,
  );
  const isAllowed = allowedAt(settings.connectorAllow, port);
  if (!isAllowed) throw denied;
  let failure = denied;
  const unreachable = (cause: unknown): StatusError =>
    new StatusError('FAILED_PRECONDITION', `${server} cannot be reached: ${messageOf(cause)}`);
  const found = await lookup(host, { all: true }).catch((cause: unknown) => {
    throw unreachable(cause);
  });
  for (const address of found.map((one) => plainAddress(one.address)).filter(isAllowed)) {
    try {
      const socket = await links.connect({ host: address, port }, DIAL_TIMEOUT_MS);
      // The operating system takes 0.0.0.0 for this machine.
      if (isAllowed(plainAddress(socket.remoteAddress))) return socket;
      socket.destroy();
    } catch (cause) {
      failure = unreachable(cause);
    }
  }
  throw failure;
}

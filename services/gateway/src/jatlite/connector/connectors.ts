import { lookup } from 'node:dns/promises';
import { createServer, type Server, type Socket } from 'node:net';
import {
  failedPrecondition,
  invalid,
  messageOf,
  overLimit,
  StatusError,
  type OpenConnectorResponse,
} from '@entente/contracts';
import { allowedAt, plainAddress, type Cancel, type Clock } from '@entente/runtime';
import type { Address } from '../../net/links.js';
import { listenWithin } from '../../net/ports.js';
import type { ConnectorContext } from './settings.js';

const DIAL_TIMEOUT_MS = 10_000;
const HOST = /^[\w.:-]{1,253}$/;
/** So that one client cannot take the whole range. */
const MAX_WAITING_PER_ADDRESS = 16;
/** Nor all of the gateway's connections, with relays that it keeps open. */
const MAX_OPEN_PER_ADDRESS = 128;

/** Relays to servers, for clients that can reach nothing but the gateway. */
export class Connectors {
  /** The listeners whose client has yet to come, with its address. */
  readonly #waiting = new Map<Server, string>();
  /** The clients that have come, with their addresses. */
  readonly #relaying = new Map<Socket, string>();

  constructor(private readonly context: ConnectorContext) {}

  /** @param requester The one address that may connect. */
  async open(server: Address, requester: string): Promise<OpenConnectorResponse> {
    const { settings, log, host, stopping } = this.context;
    this.#checkRoom(requester);
    const listener = createServer({ allowHalfOpen: true });
    this.#waiting.set(listener, requester);
    let toServer: Socket | undefined;
    try {
      toServer = await dialAllowed(this.context, server);
      toServer.allowHalfOpen = true;
      const port = await listenWithin(
        listener,
        host,
        settings.connectorPorts,
        '--connector-ports',
      ).catch((cause: unknown) => {
        throw overLimit(messageOf(cause));
      });
      if (toServer.destroyed || stopping.aborted)
        throw failedPrecondition('the connection to the server broke');
      this.#awaitClient(listener, requester, toServer);
      log.info(
        { requester, server: toServer.remoteAddress, serverPort: server.port, port },
        'opened a connector',
      );
      return { host: settings.connectorAdvertise, port, idleMs: settings.connectorIdle };
    } catch (error) {
      toServer?.destroy();
      this.#close(listener);
      throw error;
    }
  }

  /** The relays end with the gateway's other connections. */
  stop(): void {
    for (const listener of this.#waiting.keys()) this.#close(listener);
  }

  #checkRoom(requester: string): void {
    const reason = this.#whyNoMoreFor(requester) ?? this.context.links.whyFull();
    if (reason) throw overLimit(reason);
  }

  #whyNoMoreFor(requester: string): string | undefined {
    const countIn = (addresses: Map<unknown, string>): number =>
      [...addresses.values()].filter((address) => address === requester).length;
    const waiting = countIn(this.#waiting);
    if (waiting >= MAX_WAITING_PER_ADDRESS)
      return `${waiting} connectors already wait for a connection from ${requester}`;
    const open = waiting + countIn(this.#relaying);
    return open < MAX_OPEN_PER_ADDRESS ? undefined : `${requester} has ${open} connectors already`;
  }

  #awaitClient(listener: Server, requester: string, toServer: Socket): void {
    const { clock, settings, links, log } = this.context;
    const cancelTimer = clock.after(settings.connectorIdle, () => toServer.destroy());
    const stopWaiting = (): void => {
      cancelTimer();
      this.#close(listener);
    };
    toServer.on('close', stopWaiting);
    listener.on('error', () => toServer.destroy());
    listener.on('connection', (client) => {
      const peer = plainAddress(client.remoteAddress);
      if (peer !== requester || !this.#waiting.has(listener)) {
        log.debug({ peer, requester }, 'refused a connection to a connector');
        return void client.destroy();
      }
      stopWaiting();
      this.#relaying.set(client, requester);
      client.on('close', () => this.#relaying.delete(client));
      relay(clock, settings.connectorIdle, links.count(client), toServer);
    });
  }

  #close(listener: Server): void {
    this.#waiting.delete(listener);
    listener.close();
  }
}

/** A name is resolved once, and the addresses that are checked are the ones that are dialled. */
async function dialAllowed(
  { links, settings }: ConnectorContext,
  { host, port }: Address,
): Promise<Socket> {
  if (!HOST.test(host) || !(Number.isInteger(port) && port >= 1 && port <= 65_535))
    throw invalid('the server needs a host, and a port from 1 to 65535');
  const server = `${host} port ${port}`;
  const denied = new StatusError(
    'PERMISSION_DENIED',
    `${server} is not on the connector's allow-list (--connector-allow)`,
  );
  const isAllowed = allowedAt(settings.connectorAllow, port);
  if (!isAllowed) throw denied;
  let failure = denied;
  const unreachable = (cause: unknown): StatusError =>
    failedPrecondition(`${server} cannot be reached: ${messageOf(cause)}`);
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

/** Joins two sockets. Each reads only as fast as the other writes, and an end of input is passed on. */
function relay(clock: Clock, idleMs: number, client: Socket, server: Socket): void {
  const ends = [[client, server] as const, [server, client] as const];
  let lastByteAtMs = clock.elapsed();
  let cancelTimer: Cancel;
  const watch = (): void => {
    const leftMs = lastByteAtMs + idleMs - clock.elapsed();
    if (leftMs > 0) cancelTimer = clock.after(leftMs, watch);
    else for (const [socket] of ends) socket.destroy();
  };
  watch();
  for (const [from, to] of ends) {
    from.setNoDelay(true).pipe(to);
    from.on('data', () => (lastByteAtMs = clock.elapsed()));
    from.on('close', () => {
      if (to.closed) cancelTimer();
      else to.destroySoon();
    });
  }
}

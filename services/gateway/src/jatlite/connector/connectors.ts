import { createServer, type Server, type Socket } from 'node:net';
import { messageOf, StatusError, type OpenConnectorResponse } from '@entente/contracts';
import { plainAddress, type Cancel, type Clock } from '@entente/runtime';
import type { Address } from '../../net/links.js';
import { listenWithin } from '../../net/ports.js';
import { dialAllowed } from './dial.js';
import type { ConnectorContext } from './settings.js';

/** So that one client cannot take the whole range. */
const MAX_WAITING_PER_ADDRESS = 16;
/** Nor all of the gateway's connections, with relays that it keeps open. */
const MAX_OPEN_PER_ADDRESS = 128;

/** Relays to servers, for clients that can reach nothing but the gateway. */
export class Connectors {
  readonly #context: ConnectorContext;
  /** The listeners whose client has yet to come, with its address. */
  readonly #waiting = new Map<Server, string>();
  /** The clients that have come, with their addresses. */
  readonly #relaying = new Map<Socket, string>();

  constructor(context: ConnectorContext) {
    this.#context = context;
  }

  /** @param requester The one address that may connect. */
  async open(server: Address, requester: string): Promise<OpenConnectorResponse> {
    const { settings, log, host, stopping } = this.#context;
    this.#checkRoom(requester);
    const listener = createServer({ allowHalfOpen: true });
    this.#waiting.set(listener, requester);
    let toServer: Socket | undefined;
    try {
      toServer = await dialAllowed(this.#context, server);
      toServer.allowHalfOpen = true;
      const port = await listenWithin(
        listener,
        host,
        settings.connectorPorts,
        '--connector-ports',
      ).catch((cause: unknown) => {
        throw new StatusError('RESOURCE_EXHAUSTED', messageOf(cause));
      });
      if (toServer.destroyed || stopping.aborted)
        throw new StatusError('FAILED_PRECONDITION', 'the connection to the server broke');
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
    const reason = this.#whyNoMoreFor(requester) ?? this.#context.links.whyFull();
    if (reason) throw new StatusError('RESOURCE_EXHAUSTED', reason);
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
    const { clock, settings, links, log } = this.#context;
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

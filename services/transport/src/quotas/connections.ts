import type { CallContext } from '@entente/contracts';
import type { SpaceContext } from '@entente/runtime';

type Stream<Request, Response> = (request: Request, call: CallContext) => AsyncIterable<Response>;

/** A client chooses its own id, so that must not cover any number of sockets. */
const MAX_SOCKETS = 8;

/**
 * Holds a space to its quota of connections. One counts while it has a stream that sends or reads
 * mail, and all of those end at the log's owner, whichever replica they came to. A client has a
 * socket to each replica, and those count as one, or an agent that was let in could not answer.
 */
export class Connections {
  /** How many streams each client has on each of its sockets. */
  readonly #clients = new Map<string, Map<string, number>>();

  constructor(private readonly space: SpaceContext | undefined) {}

  get count(): number {
    return this.#clients.size;
  }

  /** @param agentOf Gives the agent that a stream reads for, if it is of that kind. */
  counting<Request, Response>(
    handler: Stream<Request, Response>,
    agentOf?: (request: Request) => string,
  ): Stream<Request, Response> {
    if (!this.space) return handler;
    return (request, call) => {
      // Each legacy agent has a connection of its own to the gateway.
      const legacy = call.rights?.speakForLegacyAgents && agentOf && `legacy ${agentOf(request)}`;
      const { connection, client } = (call.service === undefined ? call.remote : undefined) ?? {};
      const socket = connection ?? legacy;
      const open = (): AsyncIterable<Response> => handler(request, call);
      return socket ? this.#counted(client ? `client ${client}` : socket, socket, open) : open();
    };
  }

  async *#counted<Response>(
    client: string,
    socket: string,
    open: () => AsyncIterable<Response>,
  ): AsyncGenerator<Response> {
    const clients = this.#clients;
    const known = clients.get(client);
    const isOneTooMany = known && known.size >= MAX_SOCKETS && !known.has(socket);
    const key = isOneTooMany ? socket : client;
    if (!clients.has(key) && clients.size >= this.space!.quotas.connections)
      throw this.space!.refuse('connections');
    const sockets = clients.get(key) ?? new Map<string, number>();
    clients.set(key, sockets.set(socket, (sockets.get(socket) ?? 0) + 1));
    try {
      yield* open();
    } finally {
      sockets.set(socket, sockets.get(socket)! - 1);
      if (sockets.get(socket) === 0) sockets.delete(socket);
      if (sockets.size === 0) clients.delete(key);
    }
  }
}

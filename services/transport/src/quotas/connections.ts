import type { CallContext } from '@entente/contracts';
import type { SpaceContext } from '@entente/runtime';

type Stream<Request, Response> = (request: Request, call: CallContext) => AsyncIterable<Response>;

/**
 * Holds a space to its quota of connections. One counts while it has a stream that sends or reads
 * mail, and all of those end at the log's owner, whichever replica they came to.
 */
export class Connections {
  /** How many streams each has. */
  readonly #streams = new Map<string, number>();

  constructor(private readonly space: SpaceContext | undefined) {}

  get count(): number {
    return this.#streams.size;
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
      const connection = call.service === undefined ? call.remote?.connection : legacy;
      const open = (): AsyncIterable<Response> => handler(request, call);
      return connection ? this.#counted(connection, open) : open();
    };
  }

  async *#counted<Response>(
    connection: string,
    open: () => AsyncIterable<Response>,
  ): AsyncGenerator<Response> {
    const streams = this.#streams;
    if (!streams.has(connection) && streams.size >= this.space!.quotas.connections)
      throw this.space!.refuse('connections');
    streams.set(connection, (streams.get(connection) ?? 0) + 1);
    try {
      yield* open();
    } finally {
      streams.set(connection, streams.get(connection)! - 1);
      if (streams.get(connection) === 0) streams.delete(connection);
    }
  }
}

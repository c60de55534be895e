import { once } from 'node:events';
import { connect, createServer, type Server, type Socket } from 'node:net';
import type { Producer } from '@entente/client';
import { listen, type ServiceContext } from '@entente/runtime';
import { Gauge } from 'prom-client';
import type { GatewaySettings } from '../settings.js';
import { Link, type LinkContext, type Protocol } from './link.js';
import { inNetworks, plainAddress } from './networks.js';

type CreateProtocol = (link: Link) => Protocol;

/** All of a gateway's legacy connections, which share one set of limits. */
export class Links {
  readonly #context: LinkContext;
  readonly #host: string;
  readonly #isAdmitted: (address: string) => boolean;
  readonly #gauge: Gauge;
  readonly #servers: Server[] = [];
  readonly #open = new Set<Link>();

  constructor(
    { clock, log, metrics, host }: ServiceContext,
    settings: GatewaySettings,
    producer: Producer,
  ) {
    this.#context = { clock, log, settings, producer, unfinished: { bytes: 0 } };
    this.#host = host;
    this.#isAdmitted = inNetworks(settings.legacyNetworks);
    this.#gauge = new Gauge({
      name: 'entente_legacy_connections',
      help: 'Open connections of legacy agents.',
      labelNames: ['dialect'],
      registers: [metrics],
    });
  }

  /** Returns the port. `flag` is the setting to blame if it is taken. */
  listen(
    dialect: string,
    port: number,
    flag: string,
    createProtocol: CreateProtocol,
  ): Promise<number> {
    const { log } = this.#context;
    const server = createServer((socket) => {
      const peer = plainAddress(socket.remoteAddress);
      const reason = this.#isAdmitted(peer)
        ? this.#whyFull()
        : 'its address is not in --legacy-networks';
      if (!reason) return void this.#adopt(dialect, socket, createProtocol);
      log.warn({ peer, reason }, 'refused a legacy connection');
      socket.destroy();
    });
    this.#servers.push(server);
    this.#gauge.set({ dialect }, 0);
    server.once('listening', () =>
      server.on('error', ({ message }) =>
        log.warn({ cause: message }, 'could not accept a legacy connection'),
      ),
    );
    return listen(server, this.#host, port, flag);
  }

  /** The caller decides which addresses may be dialled. */
  async dial(
    dialect: string,
    address: { host: string; port: number },
    timeoutMs: number,
    createProtocol: CreateProtocol,
  ): Promise<Link> {
    const reason = this.#whyFull();
    if (reason) throw new Error(reason);
    const socket = connect(address);
    const cancel = this.#context.clock.after(timeoutMs, () =>
      socket.destroy(new Error(`no answer within ${timeoutMs} ms`)),
    );
    await once(socket, 'connect').finally(cancel);
    return this.#adopt(dialect, socket, createProtocol);
  }

  /** Takes no more connections, and reads no more from those there are. */
  stopInput(): void {
    for (const server of this.#servers) server.close();
    for (const link of this.#open) link.holdInput(new Promise(() => {}));
  }

  closeAll(): void {
    for (const link of this.#open) link.close();
  }

  #whyFull(): string | undefined {
    const limit = this.#context.settings.maxLegacyConnections;
    return this.#open.size < limit
      ? undefined
      : `there are ${limit} connections already (--max-legacy-connections)`;
  }

  #adopt(dialect: string, socket: Socket, createProtocol: CreateProtocol): Link {
    const link = new Link(socket, this.#context, createProtocol);
    this.#open.add(link);
    this.#gauge.inc({ dialect });
    socket.on('close', () => {
      this.#open.delete(link);
      this.#gauge.dec({ dialect });
    });
    return link;
  }
}

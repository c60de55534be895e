// The sockets of all dialects. They pass the same checks and share the same limits, so a dialect
// deals only with bytes, through a `Link`.

import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import type { Producer } from '@entente/client';
import {
  inNetworks,
  plainAddress,
  PROCESS_MEMORY,
  StallWatch,
  type ServiceContext,
} from '@entente/runtime';
import { Gauge } from 'prom-client';
import { DialectDetector, type TextDialect } from './dialect-detector.js';
import { Link, type CreateProtocol, type LinkContext } from './link.js';
import { answersAt, listenOn } from './ports.js';
import type { LinkSettings } from './settings.js';
import { TlsTerminator } from './tls-terminator.js';

export interface Address {
  host: string;
  port: number;
}

/** All of a gateway's legacy connections, which share one set of limits. */
export class Links {
  readonly #isAdmitted: (address: string) => boolean;
  readonly #context: LinkContext;
  readonly #host: string;
  readonly #tls: TlsTerminator | undefined;
  readonly #textDialects: TextDialect[] = [];
  readonly #gauge: Gauge;
  readonly #servers: Server[] = [];
  readonly #open = new Set<Link>();
  /** Those of the links, and those that are still being dialled or in their handshake. */
  readonly #sockets = new Set<Socket>();

  constructor(
    { clock, log, metrics, host }: ServiceContext,
    settings: LinkSettings,
    producer: Producer,
  ) {
    const stalls = new StallWatch(clock, PROCESS_MEMORY.legacy);
    this.#context = { clock, log, settings, producer, unfinished: { bytes: 0 }, stalls };
    this.#host = host;
    this.#tls = TlsTerminator.ifAskedFor(settings, clock, log);
    this.#isAdmitted = inNetworks(settings.legacyNetworks);
    this.#gauge = new Gauge({
      name: 'entente_legacy_connections',
      help: 'Open connections of legacy agents.',
      labelNames: ['dialect'],
      registers: [metrics],
    });
  }

  /** Lets a dialect of plain KQML have those connections of the text ports that are its own. */
  shareTextPorts(dialect: TextDialect): void {
    this.#textDialects.push(dialect);
    this.#gauge.set({ dialect: dialect.name }, 0);
  }

  /**
   * Returns the port. `flag` is the setting to blame if it is taken.
   *
   * @param port A `listeningPort`.
   * @param options.isTextPort A connection that opens with KQML goes to the text dialects.
   */
  listen(
    dialect: string,
    port: number,
    flag: string,
    createProtocol: CreateProtocol,
    { isTextPort = false } = {},
  ): Promise<number> {
    const { log } = this.#context;
    const adopt = (socket: Socket): void =>
      void this.#adopt(dialect, socket, createProtocol, isTextPort);
    const accept = this.#tls?.before(adopt) ?? adopt;
    const server = createServer({ allowHalfOpen: true }, (socket) => {
      const peer = plainAddress(socket.remoteAddress);
      const reason = this.#isAdmitted(peer)
        ? this.whyFull()
        : 'its address is not in --legacy-networks';
      if (!reason) return accept(this.count(socket));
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
    return listenOn(server, this.#host, port, flag);
  }

  /** The caller decides which addresses may be dialled. */
  async dial(
    dialect: string,
    address: Address,
    timeoutMs: number,
    createProtocol: CreateProtocol,
  ): Promise<Link> {
    return this.#adopt(dialect, await this.connect(address, timeoutMs), createProtocol, false);
  }

  /** Dials, for a caller that moves the bytes itself. */
  async connect(address: Address, timeoutMs: number): Promise<Socket> {
    const reason = this.whyFull();
    if (reason) throw new Error(reason);
    const socket = this.count(connect(address));
    const cancel = this.#context.clock.after(timeoutMs, () =>
      socket.destroy(new Error(`no answer within ${timeoutMs} ms`)),
    );
    await once(socket, 'connect').finally(cancel);
    return socket;
  }

  /** Whether this port at the link's far end is one of ours, so that mail sent there would come back. */
  leadsHere({ remoteAddress, localAddress }: Link, port: number): boolean {
    return this.#servers.some((server) => {
      const bound = server.address() as AddressInfo | null;
      if (bound?.port !== port) return false;
      return remoteAddress === localAddress || answersAt(bound, remoteAddress);
    });
  }

  /** Counts a socket against the limit on connections, and closes it when the gateway stops. */
  count(socket: Socket): Socket {
    this.#sockets.add(socket);
    // Whoever has the socket learns of an error from its close.
    return socket.on('error', () => {}).on('close', () => this.#sockets.delete(socket));
  }

  whyFull(): string | undefined {
    const limit = this.#context.settings.maxLegacyConnections;
    return this.#sockets.size < limit
      ? undefined
      : `there are ${limit} connections already (--max-legacy-connections)`;
  }

  /** Takes no more connections, and reads no more from those there are. */
  stopInput(): void {
    for (const server of this.#servers) server.close();
    for (const link of this.#open) link.holdInput(new Promise(() => {}));
  }

  closeAll(): void {
    for (const link of this.#open) link.close();
    for (const socket of this.#sockets) socket.destroy(new Error('the gateway is stopping'));
    this.#tls?.close();
  }

  #adopt(owner: string, socket: Socket, createProtocol: CreateProtocol, isTextPort: boolean): Link {
    let dialect = owner;
    const onSwitch = (name: string): void => {
      if (!this.#open.has(link)) return;
      this.#gauge.dec({ dialect });
      this.#gauge.inc({ dialect: (dialect = name) });
    };
    const createDetector: CreateProtocol = (link) =>
      new DialectDetector(link, {
        owner: { name: owner, protocol: createProtocol(link) },
        dialects: this.#textDialects,
        settings: this.#context.settings,
        onSwitch,
      });
    const link = new Link(socket, this.#context, isTextPort ? createDetector : createProtocol);
    this.#open.add(link);
    this.#gauge.inc({ dialect });
    socket.on('close', () => {
      this.#open.delete(link);
      this.#gauge.dec({ dialect });
    });
    return link;
  }
}

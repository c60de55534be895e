import { CasaUrl } from '@entente/casa';
import { messageOf, nameKey, type Agent } from '@entente/contracts';
import type { Link } from '../net/link.js';
import { inNetworks } from '../net/networks.js';
import { nameIn } from './addresses.js';
import type { Connection } from './connection.js';
import { DIALECT, type CasaContext } from './context.js';
import { Courier } from './courier.js';
import { findAgents } from './identity.js';

/** As in CASA itself. */
const DIAL_TIMEOUT_MS = 2000;

/** One way to a CASA agent. */
export interface Route {
  connection: Connection;
  /** What the agent calls itself there. */
  url: CasaUrl;
  /** Whom it last wrote to there. CASA keeps a connection for each. */
  addressed?: CasaUrl | undefined;
}

/** A CASA agent that this replica has a connection with, or delivers to. */
export class Peer {
  readonly id: string;
  readonly name: string;
  readonly identity: string | undefined;
  readonly courier: Courier;
  /** The transport no longer has this agent, or this replica has no more use for it. */
  isGone = false;
  lastActiveMs: number;
  /** Why the last dial failed. */
  obstacle = '';
  readonly #context: CasaContext;
  /** The most recently used last. */
  readonly #routes = new Map<string, Route>();
  #dialling: Promise<void> | undefined;

  constructor(context: CasaContext, { id, name, spec }: Agent) {
    this.#context = context;
    this.id = id;
    this.name = name;
    this.identity = spec?.attributes.identity;
    this.lastActiveMs = context.clock.now();
    this.courier = new Courier(context, this);
  }

  get hasRoute(): boolean {
    return this.route() !== undefined;
  }

  /** The port in the agent's URL, if the agent has a connection of its own making to this replica. */
  get connectedAsPort(): number | undefined {
    return this.#open().findLast(({ connection }) => !connection.dialled)?.url.port;
  }

  /** Returns whether the connection is new to this agent. */
  bind(connection: Connection, url: CasaUrl, addressed?: CasaUrl): boolean {
    this.lastActiveMs = this.#context.clock.now();
    const isNew = !this.#routes.delete(connection.id);
    if (!connection.link.isOpen) return isNew;
    this.#routes.set(connection.id, { connection, url, addressed });
    connection.peers.add(this);
    if (isNew) this.courier.wake();
    return isNew;
  }

  unbind(connection: Connection): void {
    connection.peers.delete(this);
    if (!this.#routes.delete(connection.id)) return;
    this.lastActiveMs = this.#context.clock.now();
    if (!connection.dialled) this.#context.roster.offer(this);
  }

  /** The agent has restarted on this port, so its connections from before may be half-open. */
  movedTo(port: number): void {
    for (const { connection, url } of [...this.#routes.values()])
      if (url.port !== port) this.unbind(connection);
  }

  /** The connection that a question came by, or the one used for that writer, or the latest. */
  route(wanted: { connectionId?: string | undefined; writer?: string } = {}): Route | undefined {
    const asked = this.#routes.get(wanted.connectionId ?? '');
    if (asked?.connection.link.isOpen) return asked;
    const open = this.#open();
    const current = open.filter(({ url }) => url.port === open.at(-1)!.url.port);
    return current.findLast((route) => isUsedFor(route, wanted.writer)) ?? current.at(-1);
  }

  /** Dials back if there is no connection, and says whether there is one now. */
  async reach(): Promise<boolean> {
    if (this.hasRoute) return true;
    await (this.#dialling ??= this.#dial()
      .catch((error: unknown) => void (this.obstacle = messageOf(error)))
      .finally(() => (this.#dialling = undefined)));
    return this.hasRoute;
  }

  closeSpareConnections(): void {
    for (const { connection } of this.#open().slice(0, -1)) connection.closeIfSpare();
  }

  /** Closes the connections that were dialled for it alone. */
  drop(): void {
    this.isGone = true;
    for (const { connection } of [...this.#routes.values()]) {
      this.unbind(connection);
      if (connection.dialled && connection.peers.size === 0) connection.link.close();
    }
  }

  #open(): Route[] {
    return [...this.#routes.values()].filter(({ connection }) => connection.link.isOpen);
  }

  async #dial(): Promise<void> {
    const context = this.#context;
    // Another replica may have heard from it since.
    const [agent] = await findAgents(context, [this.name]);
    if (agent?.id !== this.id || this.isGone) throw new Error('it is no longer registered');
    const { url: text = '', address } = agent.spec!.attributes;
    const url = CasaUrl.parse(text);
    const host = inNetworks(context.settings.casaDialAllow)(url.host) ? url.host : address;
    if (!host)
      throw new Error(`it has never connected, and ${url.host} is not in --casa-dial-allow`);
    if (url.port === 0 || url.port > 65_535) throw new Error('its URL has no port to dial');
    context.stopping.throwIfAborted();
    const isSelf = (link: Link): boolean =>
      url.port === context.port && link.localAddress === link.remoteAddress;
    const target = { host, port: url.port };
    const link = await context.links.dial(DIALECT, target, DIAL_TIMEOUT_MS, (link) => {
      const connection = context.connect(link);
      connection.dialled = { peer: this, url };
      if (this.isGone || isSelf(link)) link.close();
      else this.bind(connection, url);
      return connection;
    });
    if (isSelf(link)) throw new Error("its URL has the gateway's own port");
  }
}

export function isUsedFor({ addressed }: Route, writer: string | undefined): boolean {
  return !!addressed && writer !== undefined && nameKey(nameIn(addressed)) === nameKey(writer);
}

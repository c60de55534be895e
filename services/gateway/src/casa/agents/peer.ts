import type { CasaMessage, CasaUrl } from '@entente/casa';
import { messageOf, nameKey, type Agent } from '@entente/contracts';
import type { CasaContext } from '../context.js';
import { nameIn } from '../format/addresses.js';
import type { Markup } from '../format/markup.js';
import { Signer, type SignerContext } from '../protection/signer.js';
import type { ConnectedAgent, Connection } from './connection.js';
import { ownName, storedUrl } from './identity.js';

export type PeerContext = SignerContext & Pick<CasaContext, 'clock'>;

/** One way to a CASA agent. */
export interface Route {
  connection: Connection;
  /** What the agent calls itself there. */
  url: CasaUrl;
  /** Whom it last wrote to there. CASA keeps a connection for each. */
  addressed?: CasaUrl | undefined;
  markup: Markup;
}

export interface Preference {
  /** The connection that a question came by. */
  connectionId?: string | undefined;
  writer?: string;
  /** That of the question, if it is not the agent's latest. */
  markup?: Markup | undefined;
}

/** This replica as the reader of one agent's mailbox. */
export interface MailboxReader {
  /** Reading, or about to. */
  readonly isActive: boolean;
  /** Set while this replica is the reader, and aborted when it stops being so. */
  readonly whileReading: AbortSignal | undefined;
  readonly hasMail: boolean;
  /** Resolves with whether this replica is the reader. */
  start(): Promise<boolean>;
  /** What was written is acknowledged first, so that the next reader repeats nothing. */
  stop(): Promise<void>;
  /** There may be a way to the agent now. */
  wake(): void;
}

/** What a peer leaves to the registry that made it. */
export interface PeerHooks {
  createDeliverer(peer: Peer): MailboxReader;
  dial(peer: Peer): Promise<void>;
  /** A connection of the agent's own making has ended. */
  onDisconnect(peer: Peer): void;
  /** Takes a step to the replica that may write to the agent. */
  passStep(peer: Peer, step: CasaMessage, markup: Markup): Promise<void>;
}

/** A CASA agent that this replica has a connection with, or delivers to. */
export class Peer implements ConnectedAgent {
  readonly id: string;
  readonly name: string;
  /** The name in its URL, which it has unless that was taken. */
  readonly ownName: string;
  readonly identity: string | undefined;
  readonly deliverer: MailboxReader;
  /** The transport no longer has this agent, or this replica has no more use for it. */
  isGone = false;
  lastActiveMs: number;
  /** Why the last dial failed. */
  obstacle = '';
  /** By connection, the most recently used last. */
  readonly #routes = new Map<string, Route>();
  /** The one connection that a protected agent is written to, for as long as it lasts. */
  #signedId = '';
  #signer: Signer | undefined;
  #dialling: Promise<void> | undefined;

  constructor(
    private readonly context: PeerContext,
    { id, name, spec }: Agent,
    private readonly hooks: PeerHooks,
  ) {
    this.id = id;
    this.name = name;
    const url = storedUrl(spec?.attributes.url);
    this.ownName = url ? ownName(url) : name;
    this.identity = spec?.attributes.identity;
    this.lastActiveMs = context.clock.elapsed();
    this.deliverer = hooks.createDeliverer(this);
  }

  get isProtected(): boolean {
    return this.context.protections.has(this.name);
  }

  /** Only the replica that reads a protected agent's mailbox may write to it. */
  get isWrittenElsewhere(): boolean {
    return this.isProtected && !this.deliverer.whileReading && !this.isGone;
  }

  get hasRoute(): boolean {
    return this.route() !== undefined;
  }

  /** The port in the agent's URL, if the agent has a connection of its own making to this replica. */
  get connectedAsPort(): number | undefined {
    return this.#open().findLast(({ connection }) => !connection.dialled)?.url.port;
  }

  /** Returns whether the connection is new to this agent. */
  bind(route: Route): boolean {
    const { connection } = route;
    this.lastActiveMs = this.context.clock.elapsed();
    const isNew = !this.#routes.has(connection.id);
    if (!connection.link.isOpen) return isNew;
    this.#routes.delete(connection.id);
    this.#routes.set(connection.id, route);
    connection.peers.add(this);
    if (isNew) this.deliverer.wake();
    return isNew;
  }

  unbind(connection: Connection): void {
    connection.peers.delete(this);
    if (!this.#routes.delete(connection.id)) return;
    this.lastActiveMs = this.context.clock.elapsed();
    if (!connection.dialled) this.hooks.onDisconnect(this);
  }

  /** The agent has restarted on this port, so its connections from before may be half-open. */
  movedTo(port: number): void {
    for (const { connection, url } of [...this.#routes.values()])
      if (url.port !== port) this.unbind(connection);
  }

  /** The connection that a question came by, or the one used for that writer, or the latest. */
  route(wanted: Preference = {}): Route | undefined {
    const { isProtected } = this;
    const asked = isProtected ? undefined : this.#routes.get(wanted.connectionId ?? '');
    if (asked?.connection.link.isOpen) return asked;
    const open = this.#open();
    const current = open.filter(({ url }) => url.port === open.at(-1)!.url.port);
    if (!isProtected)
      return current.findLast((route) => isUsedFor(route, wanted.writer)) ?? current.at(-1);
    // Frames on two connections could overtake each other, and the agent would drop the earlier.
    const signed = current.find(({ connection }) => connection.id === this.#signedId);
    this.#signedId = (signed ?? current.at(-1))?.connection.id ?? '';
    return signed ?? current.at(-1);
  }

  /** Dials back if there is no connection, and says whether there is one now. */
  async reach(): Promise<boolean> {
    if (this.hasRoute) return true;
    await (this.#dialling ??= this.hooks
      .dial(this)
      .catch((error: unknown) => void (this.obstacle = messageOf(error)))
      .finally(() => (this.#dialling = undefined)));
    return this.hasRoute;
  }

  /** Every frame for the agent goes through here. Resolves with whether it was written. */
  write(message: CasaMessage, route: Route, markup = route.markup): Promise<boolean> {
    if (!this.isProtected && !this.#signer?.isBusy)
      return route.connection.write(message, route.url, markup);
    return (this.#signer ??= new Signer(this.context, this)).write(message, markup);
  }

  /** Tries once to write a step of the bridge's own, and resolves with whether it is on its way. */
  async tell(step: CasaMessage, wanted: Preference): Promise<boolean> {
    if (!this.isWrittenElsewhere) {
      if (!this.hasRoute) await this.reach();
      const route = this.route(wanted);
      if (route && (await this.write(step, route, wanted.markup))) return true;
    }
    if (!this.isWrittenElsewhere) return false;
    await this.hooks.passStep(this, step, wanted.markup ?? 'kqml');
    return true;
  }

  closeSpareConnections(): void {
    for (const { connection } of this.#open().slice(0, -1)) connection.closeIfSpare();
  }

  /** Closes what was dialled before a protection, and would now be a way round it. */
  closeUnguardedConnections(): void {
    const { protections } = this.context;
    for (const { connection, url } of this.#open()) {
      const { dialled, link } = connection;
      if (dialled?.peer !== this) continue;
      const isWayRound = this.isProtected
        ? dialled.relay
        : protections.guardsPort(link.remoteAddress, (dialled.relay ?? url).port) ||
          (dialled.relay && protections.guardsPort(url.host, url.port));
      if (isWayRound) link.close();
    }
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
}

export function isUsedFor({ addressed }: Route, writer: string | undefined): boolean {
  return !!addressed && writer !== undefined && nameKey(nameIn(addressed)) === nameKey(writer);
}

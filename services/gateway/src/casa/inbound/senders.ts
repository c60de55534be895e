import type { CasaUrl } from '@entente/casa';
import { denied, isPlatformName, overLimit } from '@entente/contracts';
import type { LRUCache } from 'lru-cache';
import type { TransportAccess } from '../../shared/agents.js';
import { latestEntries } from '../../shared/reply-traces.js';
import type { Connection } from '../agents/connection.js';
import type { Forwarding } from '../agents/forwarding.js';
import { findCasaAgents, identityOf, namesFor, ownUrl, type Claim } from '../agents/identity.js';
import type { Peer } from '../agents/peer.js';
import type { Registry } from '../agents/registry.js';
import type { CasaContext } from '../context.js';
import { endpointOf, isGatewayUrl, nameIn, type CasaAddress } from '../format/addresses.js';

const MAX_REMEMBERED_URLS = 1000;
/** One connection must not be able to take all of the gateway's places. */
const CONNECTIONS_TO_FILL = 10;

export type SendersContext = TransportAccess &
  Pick<CasaContext, 'settings'> & { registry: Registry; forwarding: Forwarding };

/** Works out which agents the URLs on one connection stand for, asking the transport once each. */
export class Senders {
  readonly #byAddress = latestEntries<Peer>(MAX_REMEMBERED_URLS);
  #named: LRUCache<string, Peer> | undefined;

  constructor(
    private readonly context: SendersContext,
    private readonly connection: Connection,
    private readonly dialledFor: Peer | undefined,
  ) {}

  /**
   * Also makes the connection a way to reach that agent.
   *
   * @param mayRegister If false, there is none for a sender that is not an agent already.
   */
  async sender(
    address: CasaAddress,
    addressed: CasaUrl | undefined,
    mayRegister: boolean,
  ): Promise<Peer | undefined> {
    const { connection } = this;
    const peer = this.#remembered(address) ?? (await this.#admit(address, mayRegister));
    if (!peer) return undefined;
    const isNew = peer.bind({ connection, url: address.url, addressed, markup: connection.markup });
    if (isNew) await this.context.registry.serve(peer);
    return peer;
  }

  /** Gives only a name if the bridge is to take no steps for that agent. */
  async replyTo(
    { url, relay }: CasaAddress,
    sender: CasaUrl,
    writer: Peer,
  ): Promise<Peer | string> {
    const { context, connection } = this;
    if (url.port === sender.port && identityOf({ url }) === identityOf({ url: sender }))
      return writer;
    if (
      isGatewayUrl(url) ||
      endpointOf(url) === (connection.addressed && endpointOf(connection.addressed))
    ) {
      const name = nameIn(url);
      if (name !== '' && !isPlatformName(name)) return name;
      throw denied('the :reply-to names the platform itself');
    }
    const key = `${sender.host} ${url.toString()}`;
    let peer = this.#named?.get(key);
    if (!peer || peer.isGone) {
      const claim: Claim = { url, relay, markup: connection.markup };
      // The connection vouches for no host but the sender's.
      if (url.host === sender.host) claim.address = connection.link.remoteAddress;
      peer = await context.registry.admit(claim, false);
      await peer.deliverer.start();
      (this.#named ??= latestEntries(MAX_REMEMBERED_URLS)).set(key, peer);
    }
    // A step repeats the act and labels that another wrote, and no proxy would judge it.
    return peer.isProtected && peer !== writer ? peer.name : peer;
  }

  /** The name of the agent at a CASA URL. One that belongs to another LAC is given a mailbox. */
  async nameAt(address: CasaAddress, sender: CasaUrl): Promise<string> {
    const { context, connection } = this;
    const { forwarding } = context;
    const { url, relay } = address;
    if (forwarding.isOurs(url, connection, sender)) return nameIn(url);
    const agents = await findCasaAgents(context, namesFor(url, connection.link.remoteAddress));
    const known = agents.find((agent) => ownUrl(agent)?.equals(url));
    if (known) return known.name;
    if (!forwarding.mayForwardTo(url.host)) {
      const cause = `${url.toString()} is not registered here, and its host is not in --casa-forward-allow`;
      throw denied(cause);
    }
    const isRelayOurs = relay && forwarding.isOurPort(relay, connection, sender);
    const claim = { url, relay: isRelayOurs ? undefined : relay, markup: connection.markup };
    const peer = await context.registry.admit(claim, false);
    await peer.deliverer.start();
    return peer.name;
  }

  #remembered(address: CasaAddress): Peer | undefined {
    const peer = this.#byAddress.get(addressKey(address));
    if (peer && !peer.isGone) return peer;
    const {
      dialledFor,
      connection: { dialled },
    } = this;
    if (!dialled || !dialledFor || dialledFor.isGone) return undefined;
    if (identityOf({ url: address.url }) !== identityOf({ url: dialled.url })) return undefined;
    this.#byAddress.set(addressKey(address), dialledFor);
    return dialledFor;
  }

  async #admit(address: CasaAddress, mayRegister: boolean): Promise<Peer | undefined> {
    const { registry, settings } = this.context;
    const { link, markup, endpoint, peers } = this.connection;
    const claim: Claim = { ...address, address: link.remoteAddress, markup, endpoint };
    const identity = identityOf(claim);
    const limit = Math.ceil(settings.maxCasaAgents / CONNECTIONS_TO_FILL);
    if (peers.size >= limit && ![...peers].some((one) => one.identity === identity)) {
      const cause = `this connection speaks for ${limit} agents already, a tenth of --max-casa-agents`;
      throw overLimit(cause);
    }
    const peer = await (mayRegister
      ? registry.admit(claim, true)
      : registry.recognise(claim, true));
    if (peer) this.#byAddress.set(addressKey(address), peer);
    return peer;
  }
}

function addressKey({ url, relay }: CasaAddress): string {
  return `${url.toString()} ${relay?.toString() ?? ''}`;
}

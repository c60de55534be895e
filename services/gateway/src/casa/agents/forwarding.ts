import type { CasaUrl } from '@entente/casa';
import { StatusError } from '@entente/contracts';
import { inNetworks } from '@entente/runtime';
import type { CasaContext } from '../context.js';
import { endpointOf, isGatewayUrl, isLoopback, nameIn, type Address } from '../format/addresses.js';
import type { Connection } from './connection.js';
import { findAgents, namesFor } from './identity.js';
import { ownUrl } from './public-url.js';

/** Which URLs lead beyond the gateway, and where it may dial to follow them. */
export class Forwarding {
  /** Whether a host is one whose agents may be forwarded to. */
  readonly #isAllowed: (host: string) => boolean;
  readonly #isDialAllowed: (host: string) => boolean;

  constructor(private readonly context: CasaContext) {
    this.#isAllowed = inNetworks(context.settings.casaForwardAllow);
    this.#isDialAllowed = inNetworks(context.settings.casaDialAllow);
  }

  mayDial(host: string): boolean {
    return this.#isDialAllowed(host) || this.#isAllowed(host);
  }

  /** A port forward may give the gateway any address, so only the allow-list makes a URL foreign. */
  isForeign(url: CasaUrl, connection: Connection, sender: CasaUrl): boolean {
    if (this.context.settings.casaForwardAllow.length === 0) return false;
    return this.#isAllowed(url.host) && !this.isOurs(url, connection, sender);
  }

  isOurs(url: CasaUrl, connection: Connection, sender: CasaUrl): boolean {
    // An agent that has yet to register looks for its LAC on its own host, by host and port alone.
    const isSeekingLac = !url.name && url.host === sender.host && !connection.dialled;
    return isSeekingLac || isGatewayUrl(url) || this.#isOurPort(url, connection, sender);
  }

  /** The name of the agent at a CASA URL. One that belongs to another LAC is given a mailbox. */
  async nameAt(address: Address, connection: Connection, sender: CasaUrl): Promise<string> {
    const { context } = this;
    const { url, relay } = address;
    if (this.isOurs(url, connection, sender)) return nameIn(url);
    const agents = await findAgents(context, namesFor(url, connection.link.remoteAddress));
    const known = agents.find((agent) => ownUrl(agent)?.equals(url));
    if (known) return known.name;
    if (!this.#isAllowed(url.host)) {
      const cause = `${url.toString()} is not registered here, and its host is not in --casa-forward-allow`;
      throw new StatusError('PERMISSION_DENIED', cause);
    }
    const isRelayOurs = relay && this.#isOurPort(relay, connection, sender);
    const claim = { url, relay: isRelayOurs ? undefined : relay, markup: connection.markup };
    const peer = await context.registry.admit(claim, false);
    await peer.delivery.start();
    return peer.name;
  }

  #isOurPort(url: CasaUrl, connection: Connection, sender: CasaUrl): boolean {
    const { settings, port } = this.context;
    if (url.port === 0 || endpointOf(url) === settings.casaAdvertise) return true;
    if (url.port === port && (url.host === connection.link.localAddress || isLoopback(url.host)))
      return true;
    return url.host === sender.host && url.port === sender.lacPort && !connection.dialled;
  }
}

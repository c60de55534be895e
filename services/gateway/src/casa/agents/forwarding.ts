import type { CasaUrl } from '@entente/casa';
import { inNetworks } from '@entente/runtime';
import type { CasaContext } from '../context.js';
import { endpointOf, isGatewayUrl, isLoopback } from '../format/addresses.js';
import type { Connection } from './connection.js';

/** Which URLs lead beyond the gateway, and where it may dial to follow them. */
export class Forwarding {
  /** Whether a host is one whose agents may be forwarded to. */
  readonly mayForwardTo: (host: string) => boolean;
  readonly #isDialAllowed: (host: string) => boolean;

  constructor(private readonly context: Pick<CasaContext, 'settings' | 'port'>) {
    this.mayForwardTo = inNetworks(context.settings.casaForwardAllow);
    this.#isDialAllowed = inNetworks(context.settings.casaDialAllow);
  }

  mayDial(host: string): boolean {
    return this.#isDialAllowed(host) || this.mayForwardTo(host);
  }

  /** A port forward may give the gateway any address, so only the allow-list makes a URL foreign. */
  isForeign(url: CasaUrl, connection: Connection, sender: CasaUrl): boolean {
    if (this.context.settings.casaForwardAllow.length === 0) return false;
    return this.mayForwardTo(url.host) && !this.isOurs(url, connection, sender);
  }

  isOurs(url: CasaUrl, connection: Connection, sender: CasaUrl): boolean {
    // An agent that has yet to register looks for its LAC on its own host, by host and port alone.
    const isSeekingLac = !url.name && url.host === sender.host && !connection.dialled;
    return isSeekingLac || isGatewayUrl(url) || this.isOurPort(url, connection, sender);
  }

  isOurPort(url: CasaUrl, connection: Connection, sender: CasaUrl): boolean {
    const { settings, port } = this.context;
    if (url.port === 0 || endpointOf(url) === settings.casaAdvertise) return true;
    if (url.port === port() && (url.host === connection.link.localAddress || isLoopback(url.host)))
      return true;
    return url.host === sender.host && url.port === sender.lacPort && !connection.dialled;
  }
}

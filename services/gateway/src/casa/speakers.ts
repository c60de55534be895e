import type { CasaUrl } from '@entente/casa';
import { isPlatformName, StatusError } from '@entente/contracts';
import { endpointOf, isGatewayUrl, nameIn } from './addresses.js';
import type { Connection } from './connection.js';
import type { CasaContext } from './context.js';
import { identityOf, type Claim } from './identity.js';
import type { Peer } from './peer.js';

const MAX_REMEMBERED_URLS = 1000;
/** One connection must not be able to take all of the gateway's places. */
const CONNECTIONS_TO_FILL = 10;

/** Works out which agents the URLs on one connection stand for, asking the transport once each. */
export class Speakers {
  readonly #known = new Map<string, Peer>();

  constructor(
    private readonly context: CasaContext,
    private readonly connection: Connection,
  ) {}

  /** Also makes the connection a way to reach that agent. */
  async sender(url: CasaUrl, receiver: CasaUrl): Promise<Peer> {
    const { dialled, link } = this.connection;
    const isDialled =
      dialled && !dialled.peer.isGone && identityOf({ url }) === identityOf({ url: dialled.url });
    const peer = isDialled
      ? dialled.peer
      : await this.#resolve({ url, address: link.remoteAddress }, true);
    const isNew = peer.bind(this.connection, url, receiver);
    if (isNew) await this.context.roster.serve(peer);
    return peer;
  }

  /** Gives a name if the URL leads back to one of the platform's agents. */
  async replyTo(url: CasaUrl, sender: CasaUrl, receiver: CasaUrl): Promise<Peer | string> {
    if (isGatewayUrl(url) || endpointOf(url) === endpointOf(receiver)) {
      const name = nameIn(url);
      if (name !== '' && !isPlatformName(name)) return name;
      throw new StatusError('PERMISSION_DENIED', 'the :reply-to names the platform itself');
    }
    // The connection vouches for no host but the sender's.
    const address = this.connection.link.remoteAddress;
    return this.#resolve(url.host === sender.host ? { url, address } : { url }, false);
  }

  async #resolve(claim: Claim, isSpeaking: boolean): Promise<Peer> {
    const key = `${isSpeaking} ${claim.url.toString()}`;
    let peer = this.#known.get(key);
    if (peer && !peer.isGone) return peer;
    const { peers } = this.connection;
    const identity = identityOf(claim);
    const limit = Math.ceil(this.context.settings.maxCasaAgents / CONNECTIONS_TO_FILL);
    if (isSpeaking && peers.size >= limit && ![...peers].some((one) => one.identity === identity)) {
      const cause = `this connection speaks for ${limit} agents already, a tenth of --max-casa-agents`;
      throw new StatusError('RESOURCE_EXHAUSTED', cause);
    }
    peer = await this.context.roster.admit(claim, isSpeaking);
    if (!isSpeaking) await peer.courier.start();
    if (this.#known.size >= MAX_REMEMBERED_URLS) this.#known.clear();
    this.#known.set(key, peer);
    return peer;
  }
}

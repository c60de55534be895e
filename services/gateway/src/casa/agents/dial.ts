import { CasaUrl } from '@entente/casa';
import type { Link, Protocol } from '../../net/link.js';
import type { TransportAccess } from '../../shared/agents.js';
import type { CasaContext } from '../context.js';
import type { Protections } from '../protection/protections.js';
import { CASA } from '../settings.js';
import { Connection } from './connection.js';
import type { Forwarding } from './forwarding.js';
import { findCasaAgents } from './identity.js';
import type { Peer } from './peer.js';

/** As in CASA itself. */
const DIAL_TIMEOUT_MS = 2000;

export type DialContext = TransportAccess &
  Pick<CasaContext, 'clock' | 'settings' | 'port' | 'links'> & {
    forwarding: Forwarding;
    protections: Protections;
  };

export type ReadConnection = (connection: Connection, dialledFor?: Peer) => Protocol;

/** Opens a connection to the agent, or throws why there can be none. */
export async function dial(context: DialContext, peer: Peer, read: ReadConnection): Promise<void> {
  const { forwarding, protections } = context;
  // Another replica may have heard from it since.
  const [agent] = await findCasaAgents(context, [peer.name]);
  if (agent?.id !== peer.id || peer.isGone) throw new Error('it is no longer registered');
  if (agent.isProtected !== peer.isProtected) await protections.refresh([peer.name]);
  const { url: text = '', address, relay: relayText, markup, endpoint } = agent.spec!.attributes;
  const url = CasaUrl.parse(text);
  let relay = relayText ? CasaUrl.parse(relayText) : undefined;
  // A relay rewrites the sender, which would spoil a signature.
  if (peer.isProtected || (relay && !forwarding.mayDial(relay.host))) relay = undefined;
  const { host: named, port } = relay ?? url;
  const host = forwarding.mayDial(named) ? named : address;
  if (!host) throw new Error(`it has never connected, and ${named} is not in --casa-dial-allow`);
  if (port === 0 || port > 65_535) throw new Error('its URL has no port to dial');
  const isGuarded =
    protections.guardsPort(host, port) || (relay && protections.guardsPort(url.host, url.port));
  if (isGuarded && !peer.isProtected) throw new Error('a protected agent listens on its port');
  context.stopping.throwIfAborted();
  const isSelf = (link: Link): boolean =>
    port === context.port() && link.localAddress === link.remoteAddress;
  const link = await context.links.dial(CASA, { host, port }, DIAL_TIMEOUT_MS, (link) => {
    const connection = new Connection(context, link);
    connection.dialled = { peer, url, relay, gatewayEndpoint: endpoint };
    if (peer.isGone || isSelf(link)) link.close();
    else peer.bind({ connection, url, markup: markup === 'xml' ? 'xml' : 'kqml' });
    return read(connection, peer);
  });
  if (isSelf(link)) throw new Error("its URL has the gateway's own port");
}

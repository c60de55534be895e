import type { CasaUrl } from '@entente/casa';
import type { Agent } from '@entente/contracts';
import type { CasaContext } from '../context.js';
import { gatewayUrl, isLoopback } from '../format/addresses.js';
import type { Markup } from '../format/markup.js';
import type { Protections } from '../protection/protections.js';
import { ownUrl } from './identity.js';

export type UrlContext = Pick<CasaContext, 'settings'> & { protections: Protections };

/** The CASA agent that is to be told an address. */
export interface Viewer {
  /** Where it reaches the gateway. */
  endpoint: string;
  /** Where it connects from. */
  address: string;
  markup: Markup;
  isProtected: boolean;
}

/** What the platform tells a CASA agent that another's address is. */
export function publicUrl(context: UrlContext, agent: Agent, viewer: Viewer): string {
  const own = ownUrl(agent);
  return own && mayGoDirect(context, agent, own, viewer)
    ? own.toString()
    : gatewayUrl(viewer.endpoint, agent.name);
}

function mayGoDirect(context: UrlContext, agent: Agent, url: CasaUrl, viewer: Viewer): boolean {
  const { settings, protections } = context;
  const { address, relay, markup } = agent.spec!.attributes;
  // A protected agent's port is closed to the others, so their answers must come by the gateway too.
  if (settings.casaResolve === 'gateway' || agent.isProtected || viewer.isProtected) return false;
  if (!address || relay || url.port === 0 || (markup || 'kqml') !== viewer.markup) return false;
  if (protections.has(agent.name) || protections.guardsPort(url.host, url.port)) return false;
  const isSameHost =
    address === viewer.address || (isLoopback(address) && isLoopback(viewer.address));
  return isSameHost || !isLoopback(url.host);
}

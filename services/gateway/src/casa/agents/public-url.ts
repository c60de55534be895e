import { CasaError, CasaUrl } from '@entente/casa';
import type { Agent } from '@entente/contracts';
import { CASA, type CasaContext } from '../context.js';
import { gatewayUrl, isLoopback } from '../format/addresses.js';
import type { Markup } from '../format/markup.js';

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
export function publicUrl(context: CasaContext, agent: Agent, viewer: Viewer): string {
  const own = ownUrl(agent);
  return own && mayGoDirect(context, agent, own, viewer)
    ? own.toString()
    : gatewayUrl(viewer.endpoint, agent.name);
}

/** As the LAC completed it, unless the agent has moved since. Only a CASA agent has one. */
export function ownUrl({ spec }: Agent): CasaUrl | undefined {
  if (spec?.dialect !== CASA) return undefined;
  const url = storedUrl(spec.attributes.url);
  const registered = url && storedUrl(spec.attributes.registration);
  return registered?.port === url?.port ? registered : url;
}

/** An attribute can be set by others than the gateway, and one bad one must not stop a listing. */
export function storedUrl(attribute: string | undefined): CasaUrl | undefined {
  try {
    return attribute ? CasaUrl.parse(attribute) : undefined;
  } catch (error) {
    if (error instanceof CasaError) return undefined;
    throw error;
  }
}

function mayGoDirect(context: CasaContext, agent: Agent, url: CasaUrl, viewer: Viewer): boolean {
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

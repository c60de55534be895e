import type { CasaUrl } from '@entente/casa';
import { isPlatformName, serviceOwning, StatusError, type Agent } from '@entente/contracts';
import { findAgents, type Caller } from '../../shared/agents.js';
import { namesFor, ownUrl } from '../agents/identity.js';
import { publicUrl, type UrlContext, type Viewer } from '../agents/public-url.js';
import { findDomain } from '../domains/groups.js';
import { DOMAIN_DIRECTORY, domainUrl, nameIn } from '../format/addresses.js';

/** Finds an agent of any kind, or a domain, by a URL that may have no more than its name. */
export async function resolve(
  context: Caller & UrlContext,
  url: CasaUrl,
  viewer: Viewer,
): Promise<string> {
  const name = nameIn(url);
  if (name === '') throw new StatusError('INVALID_ARGUMENT', 'the URL names no agent');
  const agents = await findAgents(context, namesFor(url, viewer.address));
  const agent = bestMatch(agents.filter(takesMail), url);
  if (agent) return publicUrl(context, agent, viewer);
  // Nobody starts a domain here: it is there once its first member joins.
  const isDomain = url.directory === DOMAIN_DIRECTORY || (await findDomain(context, name));
  if (isDomain && agents.length === 0) return domainUrl(viewer.endpoint, name);
  throw new StatusError('NOT_FOUND', `no agent is registered as ${url.path}`);
}

/** A CASA agent must be of the type that is asked for. Other kinds have none that CASA knows. */
export function bestMatch(agents: Agent[], url: CasaUrl): Agent | undefined {
  const isOfType = (agent: Agent): boolean => ownUrl(agent)?.path === url.path;
  return (
    agents.find((agent) => isOfType(agent) && ownUrl(agent)!.equals(url)) ??
    agents.find(isOfType) ??
    agents.find((agent) => !url.directory || url.directory.startsWith('entente/') || !ownUrl(agent))
  );
}

function takesMail({ name }: Agent): boolean {
  return isPlatformName(name) || !serviceOwning(name);
}

import { encodeSegment, type CasaUrl } from '@entente/casa';
import {
  invalid,
  isPlatformName,
  isServiceMailbox,
  messageOf,
  nameKey,
  pages,
  StatusError,
  type Agent,
  type Description,
} from '@entente/contracts';
import { findAgents, listNamedAgents, type TransportAccess } from '../../shared/agents.js';
import { namesFor, ownUrl } from '../agents/identity.js';
import { publicUrl, type UrlContext, type Viewer } from '../agents/public-url.js';
import type { CasaContext } from '../context.js';
import { findDomain, listDomains } from '../domains/groups.js';
import { DOMAIN_DIRECTORY, domainUrl, GATEWAY_DIRECTORY, nameIn } from '../format/addresses.js';

/** A CASA agent waits 10 s for its answer. */
const DIRECTORY_TIMEOUT_MS = 2000;
const PAGE_SIZE = 1000;

export type LookUpContext = TransportAccess & UrlContext & Pick<CasaContext, 'directory' | 'log'>;

/** Finds an agent of any kind, or a domain, by a URL that may have no more than its name. */
export async function resolve(
  context: LookUpContext,
  url: CasaUrl,
  viewer: Viewer,
): Promise<string> {
  const name = nameIn(url);
  if (name === '') throw invalid('the URL names no agent');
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
  return isPlatformName(name) || !isServiceMailbox(name);
}

/** The path and URL of each agent that is there, and of each domain, in the order of the paths. */
export async function listRunning(
  context: LookUpContext,
  viewer: Viewer,
): Promise<[string, string][]> {
  const { agents, groups, descriptions } = await survey(context);
  const isRunning = (agent: Agent): boolean =>
    ownUrl(agent)
      ? Boolean(agent.spec!.attributes.address)
      : (descriptions.get(nameKey(agent.name))?.online ?? agent.connected);
  const running = new Map<string, string>();
  for (const { name } of groups)
    running.set(DOMAIN_DIRECTORY + encodeSegment(name), domainUrl(viewer.endpoint, name));
  for (const agent of agents.filter(isRunning)) {
    const path = ownUrl(agent)?.path.replace(/\s/g, encodeSegment);
    // Agents on different hosts may have the same path.
    const key = path && !running.has(path) ? path : GATEWAY_DIRECTORY + encodeSegment(agent.name);
    running.set(key, publicUrl(context, agent, viewer));
  }
  return [...running].sort(([a], [b]) => (a < b ? -1 : 1));
}

/** The types of the agents that the platform knows, whether or not they are there. */
export async function listTypes(context: LookUpContext): Promise<string[]> {
  const { agents, groups, descriptions } = await survey(context);
  const className = (directory: string): string => directory.slice(0, -1).replaceAll('/', '.');
  const types = agents.map(
    (agent) =>
      descriptions.get(nameKey(agent.name))?.type ||
      className(ownUrl(agent)?.directory ?? GATEWAY_DIRECTORY),
  );
  if (groups.length > 0) types.push(className(DOMAIN_DIRECTORY));
  return [...new Set(types.filter(Boolean).map(encodeSegment))].sort();
}

interface Survey {
  agents: Agent[];
  groups: { name: string }[];
  /** By name key. */
  descriptions: Map<string, Description>;
}

async function survey(context: LookUpContext): Promise<Survey> {
  const [agents, groups, descriptions] = await Promise.all([
    listNamedAgents(context),
    listDomains(context),
    describeAll(context),
  ]);
  return { agents, groups, descriptions };
}

/** A cluster need not have a directory, and the transport alone knows enough to answer. */
async function describeAll({ directory, log }: LookUpContext): Promise<Map<string, Description>> {
  const all = new Map<string, Description>();
  const signal = AbortSignal.timeout(DIRECTORY_TIMEOUT_MS);
  const listed = pages((pageToken) =>
    directory.searchDescriptions({ pageSize: PAGE_SIZE, pageToken, localOnly: true }, { signal }),
  );
  try {
    for await (const { descriptions } of listed)
      for (const description of descriptions) all.set(nameKey(description.name), description);
  } catch (error) {
    log.debug({ cause: messageOf(error) }, 'the LAC is answering without the directory');
  }
  return all;
}

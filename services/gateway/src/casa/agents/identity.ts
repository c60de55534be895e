// CASA knows an agent by its URL, and the transport by a name. This gives each URL its name.
import { createHash } from 'node:crypto';
import { CasaError, CasaUrl } from '@entente/casa';
import {
  failedPrecondition,
  StatusError,
  undefinedOn,
  type Agent,
  type AgentSpec,
} from '@entente/contracts';
import {
  findAgents,
  registerAgent,
  setAttributes,
  unlessEnded,
  type TransportAccess,
} from '../../shared/agents.js';
import type { CasaContext } from '../context.js';
import { nameIn } from '../format/addresses.js';
import type { Markup } from '../format/markup.js';
import { CASA } from '../settings.js';

/** Leaves room for the longest suffix within the transport's 255 characters. */
const MAX_BASE_NAME_LENGTH = 230;
const SUFFIX_LENGTHS = [6, 20];

type ProtectedNames = Pick<ReadonlySet<string>, 'has'>;

export interface Claim {
  url: CasaUrl;
  /** Where the agent connected from. Absent if another agent merely named it. */
  address?: string;
  relay?: CasaUrl | undefined;
  markup?: Markup;
  /** Where it reached the gateway. */
  endpoint?: string;
}

/**
 * What makes two URLs the same agent. The port is left out, since a restart may change it. A host
 * that the connection does not bear out is only a claim, so the true address then counts too.
 */
export function identityOf({ url, address }: Claim): string {
  const host = url.host.toLowerCase();
  const place = url.name ? `${host}/${url.path}` : `${host}:${url.port}/${url.path}`;
  return address === undefined || address === host ? place : `${place} from ${address}`;
}

export function ownName(url: CasaUrl): string {
  const name = nameIn(url).replace(/\p{Cc}/gu, '_') || `${url.host}-${url.port}`;
  return name.slice(0, MAX_BASE_NAME_LENGTH).replace(/[\ud800-\udbff]$/, '');
}

/** The agent's own name if it can be had, and then its substitutes. */
export function candidateNames(claim: Claim): string[] {
  const base = ownName(claim.url);
  const hash = createHash('sha256').update(identityOf(claim)).digest('hex');
  return [base, ...SUFFIX_LENGTHS.map((length) => `${base}-${hash.slice(0, length)}`)];
}

/** The names that an agent with this URL may have, if it connects from its host or from `address`. */
export function namesFor(url: CasaUrl, address: string): string[] {
  return [
    ...new Set([nameIn(url), ...candidateNames({ url }), ...candidateNames({ url, address })]),
  ];
}

export function findCasaAgents(caller: TransportAccess, names: string[]): Promise<Agent[]> {
  return findAgents(caller, names, CASA);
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

/** Looks under every candidate, so that an agent keeps its suffix when the plain name falls free. */
export async function findClaimed(
  context: TransportAccess,
  claim: Claim,
): Promise<Agent | undefined> {
  const agents = await findCasaAgents(context, candidateNames(claim));
  return agents.find((agent) => isClaimedBy(agent, claim));
}

/** Registering never changes an agent that exists, so replicas cannot race for a name. */
export async function registerClaim(
  context: TransportAccess &
    Pick<CasaContext, 'settings' | 'log'> & { protections: ProtectedNames },
  claim: Claim,
): Promise<Agent> {
  const { settings, log } = context;
  const names = candidateNames(claim);
  const spec: AgentSpec = {
    // A gateway always reads for it, so this runs only while every gateway is down.
    holdMs: Math.max(settings.casaIdle, settings.casaHold),
    anonymous: false,
    dialect: CASA,
    attributes: { identity: identityOf(claim), ...locationAttributes(claim) },
  };
  for (const name of names) {
    const unguarded = whyUnguarded(context.protections, names[0]!, name);
    if (unguarded) throw failedPrecondition(unguarded);
    const agent = await registerAgent(context, name, spec).catch(
      undefinedOn('FAILED_PRECONDITION', 'INVALID_ARGUMENT'),
    );
    if (!agent || !isClaimedBy(agent, claim)) continue;
    if (name !== names[0])
      log.warn(
        { wanted: names[0], agent: name, identity: identityOf(claim) },
        "a CASA agent's name is taken, so it gets a suffix",
      );
    return agent;
  }
  throw new StatusError('ALREADY_EXISTS', `the names ${names.join(', ')} are all taken`);
}

/** Why an agent may not run under this name: its own is protected, and the substitute is not. */
export function whyUnguarded(
  protections: ProtectedNames,
  own: string,
  name: string,
): string | undefined {
  if (!protections.has(own) || protections.has(name)) return undefined;
  return `the name ${own} is protected but was taken by another, and ${name} is not protected`;
}

/** Records where the agent now is, for whichever replica has to dial it. False if it has ended. */
export async function recordLocation(
  caller: TransportAccess,
  agent: Agent,
  claim: Claim,
): Promise<boolean> {
  const attributes = locationAttributes(claim);
  const known = agent.spec?.attributes ?? {};
  if (Object.entries(attributes).every(([key, value]) => (known[key] ?? '') === value)) return true;
  return (await unlessEnded(setAttributes(caller, agent.name, attributes))) !== undefined;
}

function locationAttributes(claim: Claim): Record<string, string> {
  const { url, address = '', relay, markup = 'kqml', endpoint = '' } = claim;
  return { url: url.toString(), address, relay: relay?.toString() ?? '', markup, endpoint };
}

function isClaimedBy({ spec }: Agent, claim: Claim): boolean {
  return spec?.dialect === CASA && spec.attributes.identity === identityOf(claim);
}

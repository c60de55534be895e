import { createHash } from 'node:crypto';
import type { CasaUrl } from '@entente/casa';
import { retrying } from '@entente/client';
import { hasCode, StatusError, type Agent, type AgentSpec } from '@entente/contracts';
import { nameIn } from './addresses.js';
import { DIALECT, type CasaContext } from './context.js';

/** Leaves room for the longest suffix within the transport's 255 characters. */
const MAX_BASE_NAME_LENGTH = 230;
const SUFFIX_LENGTHS = [6, 20];

export interface Claim {
  url: CasaUrl;
  /** Where the agent connected from. Absent if another agent merely named it. */
  address?: string;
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

/** The agent's own name if it can be had, and then its substitutes. */
export function candidateNames(claim: Claim): string[] {
  const { url } = claim;
  const name = nameIn(url).replace(/\p{Cc}/gu, '_') || `${url.host}-${url.port}`;
  const base = name.slice(0, MAX_BASE_NAME_LENGTH).replace(/[\ud800-\udbff]$/, '');
  const hash = createHash('sha256').update(identityOf(claim)).digest('hex');
  return [base, ...SUFFIX_LENGTHS.map((length) => `${base}-${hash.slice(0, length)}`)];
}

export async function findAgents(context: CasaContext, names: string[]): Promise<Agent[]> {
  const { transport, stopping } = context;
  const request = { names, dialect: DIALECT };
  return (await retrying(stopping, () => transport.listAgents(request))).agents;
}

/** Looks under every candidate, so that an agent keeps its suffix when the plain name falls free. */
export async function findClaimed(context: CasaContext, claim: Claim): Promise<Agent | undefined> {
  const agents = await findAgents(context, candidateNames(claim));
  return agents.find((agent) => isClaimedBy(agent, claim));
}

/** Registering never changes an agent that exists, so replicas cannot race for a name. */
export async function registerClaim(context: CasaContext, claim: Claim): Promise<Agent> {
  const { transport, stopping, settings, log } = context;
  const names = candidateNames(claim);
  const spec: AgentSpec = {
    // A gateway always reads for it, so this runs only while every gateway is down.
    holdMs: Math.max(settings.casaIdle, settings.casaHold),
    anonymous: false,
    dialect: DIALECT,
    attributes: { identity: identityOf(claim), ...whereabouts(claim) },
  };
  for (const name of names) {
    const agent = await retrying(stopping, () => transport.registerAgent({ name, spec })).then(
      (response) => response.agent,
      (error: unknown) => {
        if (!hasCode(error, 'FAILED_PRECONDITION', 'INVALID_ARGUMENT')) throw error;
      },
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

/** Records where the agent now is, for whichever replica has to dial it. */
export async function recordWhereabouts(
  { transport, stopping }: CasaContext,
  { name, spec }: Agent,
  claim: Claim,
): Promise<void> {
  const attributes = whereabouts(claim);
  if (Object.entries(attributes).every(([key, value]) => spec?.attributes[key] === value)) return;
  await retrying(stopping, () => transport.updateAgent({ name, attributes }));
}

function whereabouts({ url, address }: Claim): Record<string, string> {
  return { url: url.toString(), address: address ?? '' };
}

function isClaimedBy({ spec }: Agent, claim: Claim): boolean {
  return spec?.dialect === DIALECT && spec.attributes.identity === identityOf(claim);
}

// Who gets a name. The transport decides, so that the answer is the same on every replica.
import {
  finishesWithin,
  hasCode,
  isPlatformName,
  nameKey,
  pause,
  retryDelayMs,
  type AgentSpec,
} from '@entente/contracts';
import { findAgent, registerAgent, setAttributes, unlessEnded } from '../shared/agents.js';
import { Mailbox, type MailboxEvents } from './mailbox.js';
import type { Peer } from './peer.js';
import { TRIPS } from './settings.js';

/** A module that reconnects at once can overtake the end of its last connection, by a little. */
const ATTEMPTS_WHILE_TAKEN = 6;
/** How long each attempt waits for an ended connection on this gateway to finish its input. */
const LEAVING_HOLDER_MS = 1000;
/** Set on an agent whose name another connection waits for. */
const WANTED = 'wanted';
/** Long enough for every gateway to look. */
const UNREGISTERED_MARK_HOLD_MS = 30_000;

export type Claim =
  | { outcome: 'granted'; mailbox: Mailbox }
  | { outcome: 'taken'; agentId: string }
  | { outcome: 'refused'; reason: string };

export async function claimName(peer: Peer, name: string, events: MailboxEvents): Promise<Claim> {
  if (isPlatformName(name)) return { outcome: 'refused', reason: 'it belongs to the platform' };
  // In order of asking, or a module's short-lived run could take the name from its next one.
  const { claims } = peer.context;
  const key = nameKey(name);
  const start = (): Promise<Claim> => claimInTurn(peer, name, events);
  const claim = Promise.resolve(claims.get(key)).then(start, start);
  claims.set(key, claim);
  return claim.finally(() => {
    if (claims.get(key) === claim) claims.delete(key);
  });
}

async function claimInTurn(peer: Peer, name: string, events: MailboxEvents): Promise<Claim> {
  for (let attempts = 1; ; attempts++) {
    const claim = await tryClaim(peer, name, events);
    if (claim.outcome !== 'taken') return claim;
    const holder = [...peer.context.sessions].find(({ module }) => module.hasName(name));
    const isFinal = attempts >= ATTEMPTS_WHILE_TAKEN || holder?.link.isOpen;
    if (isFinal && (await markWanted(peer, name))) return claim;
    // Bounded, since the holder may in turn be waiting for a name that this connection has.
    if (holder && !isFinal) await finishesWithin(LEAVING_HOLDER_MS, holder.end());
    else await pause(retryDelayMs(attempts - 1), peer.stopping);
  }
}

/**
 * An agent that is gone leaves no word of why. So one that unregisters while its name is wanted
 * leaves a short-lived mark, which tells those who wait that it was no half-open socket of theirs.
 */
export async function markUnregistered(peer: Peer, name: string): Promise<void> {
  const agent = await findAgent(peer, name);
  if (agent?.spec?.attributes[WANTED])
    await registerAgent(peer, markName(agent.id), agentSpec(UNREGISTERED_MARK_HOLD_MS, true));
}

export async function wasUnregistered(peer: Peer, agentId: string): Promise<boolean> {
  return (await findAgent(peer, markName(agentId))) !== undefined;
}

export function agentSpec(holdMs: number, anonymous = false): AgentSpec {
  return { holdMs, anonymous, dialect: TRIPS, attributes: {} };
}

async function tryClaim(peer: Peer, name: string, events: MailboxEvents): Promise<Claim> {
  const spec = agentSpec(peer.context.settings.kqmlHold);
  let agentId = '';
  try {
    const agent = await registerAgent(peer, name, spec);
    agentId = agent.id;
    if (agent.spec?.dialect !== TRIPS || agent.spec.anonymous)
      return { outcome: 'refused', reason: 'it belongs to an agent that is not a TRIPS module' };
    const mailbox = new Mailbox(peer, name, spec, events);
    await mailbox.open(agent.spec.attributes.packages);
    return { outcome: 'granted', mailbox };
  } catch (error) {
    if (hasCode(error, 'ALREADY_EXISTS')) return { outcome: 'taken', agentId };
    if (hasCode(error, 'FAILED_PRECONDITION')) return { outcome: 'refused', reason: error.message };
    throw error;
  }
}

/** False if the agent has just ended, which frees the name. */
async function markWanted(peer: Peer, name: string): Promise<boolean> {
  return (await unlessEnded(setAttributes(peer, name, { [WANTED]: 'yes' }))) !== undefined;
}

function markName(agentId: string): string {
  return `trips-unregistered-${agentId}`;
}

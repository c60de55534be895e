// Who gets a name. The transport decides, so that the answer is the same on every replica.
import {
  finishesWithin,
  hasCode,
  isPlatformName,
  nameKey,
  pause,
  retryDelayMs,
} from '@entente/contracts';
import type { Cancel } from '@entente/runtime';
import { findAgent, registerAgent, setAttributes, unlessEnded } from '../shared/agents.js';
import { Refusal } from '../shared/refusals.js';
import { agentSpec, Mailbox, type MailboxEvents } from './mailbox.js';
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

type Claim =
  | { outcome: 'granted'; mailbox: Mailbox }
  | { outcome: 'taken'; agentId: string }
  | { outcome: 'refused'; reason: string };

async function claimName(peer: Peer, name: string, events: MailboxEvents): Promise<Claim> {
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
async function markUnregistered(peer: Peer, name: string): Promise<void> {
  const agent = await findAgent(peer, name);
  if (agent?.spec?.attributes[WANTED])
    await registerAgent(peer, markName(agent.id), agentSpec(UNREGISTERED_MARK_HOLD_MS, true));
}

async function wasUnregistered(peer: Peer, agentId: string): Promise<boolean> {
  return (await findAgent(peer, markName(agentId))) !== undefined;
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

/** Far more than the components of one Lisp image, which is where several names come from. */
const MAX_NAMES = 256;

export interface NameEvents extends MailboxEvents {
  /** A name that was taken may be had now, if `isStillWanted` agrees. */
  onFree(name: string, isStillWanted: () => Promise<boolean>): void;
}

/** The names that one connection holds, and those that it waits for. */
export class Names {
  /** Oldest first. */
  readonly #held = new Map<string, Mailbox>();
  readonly #awaited = new Map<string, Cancel>();

  constructor(
    private readonly peer: Peer,
    private readonly events: NameEvents,
  ) {}

  get mailboxes(): Mailbox[] {
    return [...this.#held.values()];
  }

  get(name: string): Mailbox | undefined {
    return this.#held.get(nameKey(name));
  }

  /** Gives no mailbox if the name is not to be had, of which TRIPS tells the module nothing. */
  async claim(name: string): Promise<Mailbox | undefined> {
    this.stopWaiting(name);
    if (this.#held.size + this.#awaited.size >= MAX_NAMES)
      throw new Refusal(`REGISTER: a connection may have ${MAX_NAMES} names at most`);
    const claim = await claimName(this.peer, name, this.events);
    if (claim.outcome === 'granted') {
      this.#held.set(nameKey(name), claim.mailbox);
      this.peer.link.log.info({ agent: name }, 'a TRIPS module registered');
      return claim.mailbox;
    }
    const reason = claim.outcome === 'taken' ? 'another connection has it' : claim.reason;
    this.peer.warn({ agent: name, reason }, 'refused a TRIPS module its name');
    if (claim.outcome === 'taken') this.waitFor(name, claim.agentId);
    return undefined;
  }

  /** @param holderId The agent that has the name, if that is known. */
  waitFor(name: string, holderId?: string): void {
    const key = nameKey(name);
    const cancel = this.peer.context.nameWatch.whenFree(name, () =>
      this.events.onFree(name, async () => {
        if (this.#awaited.get(key) !== cancel) return false;
        this.#awaited.delete(key);
        return !holderId || !(await wasUnregistered(this.peer, holderId));
      }),
    );
    this.#awaited.set(key, cancel);
  }

  stopWaiting(name: string): void {
    this.#awaited.get(nameKey(name))?.();
    this.#awaited.delete(nameKey(name));
  }

  stopAllWaiting(): void {
    for (const key of this.#awaited.keys()) this.stopWaiting(key);
  }

  /** The caller closes the mailbox. */
  async unregister(mailbox: Mailbox): Promise<void> {
    await markUnregistered(this.peer, mailbox.name);
    this.forget(mailbox);
  }

  forget(mailbox: Mailbox): void {
    if (this.get(mailbox.name) === mailbox) this.#held.delete(nameKey(mailbox.name));
  }
}

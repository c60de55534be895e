import { messageOf, retryDelayMs, type Agent } from '@entente/contracts';
import type { Link } from '../net/link.js';
import type { Address } from '../net/links.js';
import { listAgents } from '../shared/agents.js';
import { guardedListeners } from '../shared/listeners.js';
import { listenerOf } from './contact.js';
import { RouterSession } from './router-session.js';
import type { JatliteContext } from './session.js';
import { JATLITE } from './settings.js';

const DIAL_TIMEOUT_MS = 5000;
const REDIAL = { initialDelayMs: 1000, maxDelayMs: 60_000 };

/** How dialling has gone since the agent's mail last changed. */
interface Tries {
  waiting: number;
  count: number;
  nextAtMs: number;
}

/** Dials the absent agents that have mail and a listener. */
export class DialBack {
  /** By the agent's id. */
  #tries = new Map<string, Tries>();
  readonly #dialling = new Set<string>();
  /** The connections that were dialled, since a listener may be protected later. */
  readonly #dialled = new Map<Link, [Agent, Address]>();

  constructor(private readonly context: JatliteContext) {}

  async sweep(): Promise<void> {
    const agents = await listAgents(this.context, JATLITE);
    const nowMs = this.context.clock.elapsed();
    const known = this.#tries;
    this.#tries = new Map();
    const due: [Agent, Address][] = [];
    for (const agent of agents) {
      const { id, waiting, connected, paused } = agent;
      const listener = listenerOf(agent);
      if (!listener || waiting === 0) continue;
      const earlier = known.get(id);
      const tries = earlier?.waiting === waiting ? earlier : { waiting, count: 0, nextAtMs: 0 };
      this.#tries.set(id, tries);
      if (connected || paused || nowMs < tries.nextAtMs || this.#dialling.has(id)) continue;
      // Whether it is down, or takes its mail and deletes none, it is tried ever less often.
      tries.nextAtMs = nowMs + retryDelayMs(tries.count++, REDIAL);
      due.push([agent, listener]);
    }
    for (const link of this.#dialled.keys()) if (!link.isOpen) this.#dialled.delete(link);
    if (due.length === 0 && this.#dialled.size === 0) return;
    const isGuarded = await guardedListeners(this.context);
    const mayReach = ({ name, isProtected }: Agent, listener: Address): boolean =>
      isProtected || !isGuarded(name, listener);
    for (const [link, [agent, listener]] of this.#dialled)
      if (!mayReach(agent, listener)) link.close('a protected agent listens on its port');
    for (const [agent, listener] of due)
      if (mayReach(agent, listener)) void this.#dial(agent, listener);
  }

  async #dial(agent: Agent, listener: Address): Promise<void> {
    const context = this.context;
    this.#dialling.add(agent.id);
    try {
      const dialled = await context.links.dial(
        JATLITE,
        listener,
        DIAL_TIMEOUT_MS,
        (link) => new RouterSession(context, link, agent),
      );
      this.#dialled.set(dialled, [agent, listener]);
    } catch (error) {
      context.log.debug(
        { agent: agent.name, cause: messageOf(error) },
        'could not dial a JATLite agent',
      );
    }
    this.#dialling.delete(agent.id);
  }
}

// A link gives an outside A2A agent a name and a mailbox. Each message for it becomes a job of that
// name, whose steps hold the remote task's id, so the tasks service makes it outlive any replica.
//
// handlers.ts      link, unlink and list
// parting.ts       cancels the remote tasks of a link that is ended
// links.ts         this replica's share in each link, and the refreshing of cards
// linked-agent.ts  reads one link's mailbox and takes its jobs
// run.ts           one run of such a job, as the tasks service sees it
// relay.ts         what that run does: send, follow, ask back, cancel, reply
// remote.ts        the calls to the outside agent; remote-task.ts follows its tasks
// answers.ts       checks what that agent says, before the official client reads it
// memory.ts        bounds what all links hold
import { LINK_DIALECT, messageOf, nameKey, retrying } from '@entente/contracts';
import { withStoreErrors, type Background } from '@entente/runtime';
import type { Door } from '../door.js';
import { claimCheck, readLinks, type StoredLink } from '../sql/links.js';
import type { LinkDeps } from './deps.js';
import { LinkedAgent } from './linked-agent.js';

/** How soon a replica joins in a link that another has made. */
const ROUND_MS = 5000;

export class Links {
  readonly deps: LinkDeps;
  readonly #agents = new Map<string, LinkedAgent>();
  #lastRound = Promise.resolve();
  #isStopped = false;

  constructor(door: Door) {
    this.deps = { ...door, store: withStoreErrors(door.database) };
  }

  async start(background: Background, isReplica: boolean): Promise<void> {
    await retrying(background.stopping, () => this.sync());
    background.repeat(Math.min(ROUND_MS, this.deps.settings.linkRefresh), () =>
      isReplica || this.#agents.size > 0 ? this.sync() : undefined,
    );
  }

  /** Serves the links that the store has, and no others. */
  sync(): Promise<void> {
    const round = this.#lastRound.then(() => this.#sync());
    this.#lastRound = round.catch(() => {});
    return round;
  }

  /** A space may sleep unless mail waits for a link. */
  async nextDueMs(): Promise<number> {
    await this.sync();
    if (this.#agents.size === 0) return Infinity;
    const { agents } = await this.deps.transport.listAgents({ dialect: LINK_DIALECT });
    return agents.some(({ waiting, paused }) => waiting > 0 && !paused) ? 0 : Infinity;
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await Promise.all([...this.#agents.values()].map((agent) => agent.stop()));
  }

  async #sync(): Promise<void> {
    const { store, clock, settings } = this.deps;
    const links = new Map((await readLinks(store)).map((link) => [nameKey(link.name), link]));
    if (this.#isStopped) return;
    for (const [key, agent] of this.#agents) {
      if (links.has(key) && !agent.hasEnded) continue;
      this.#agents.delete(key);
      void agent.stop();
    }
    for (const [key, link] of links) {
      const agent = this.#agents.get(key) ?? new LinkedAgent(this.deps, link.name);
      this.#agents.set(key, agent);
      agent.use(link);
      // A clock that has been put back must not stop the refreshing.
      if (Math.abs(clock.now() - link.checkedMs) >= settings.linkRefresh)
        void this.#refresh(agent, link);
    }
  }

  async #refresh(agent: LinkedAgent, link: StoredLink): Promise<void> {
    const { store, clock, log } = this.deps;
    try {
      if (await store.transaction((one) => claimCheck(one, link, clock.now())))
        await agent.refresh(link);
    } catch (error) {
      log.debug({ link: link.name, cause: messageOf(error) }, 'could not refresh a card');
    }
  }
}

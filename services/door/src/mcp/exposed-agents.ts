// What an outsider may see and do by MCP: the agents that are exposed, and its own tasks for them.
import {
  onAbort,
  shown,
  SKILLS_ONLY,
  StatusError,
  undefinedOn,
  type CallOptions,
  type Origin,
} from '@entente/contracts';
import { listedAgents, type Agents, type Caller, type Offer } from '@entente/mcp';
import { every } from '@entente/runtime';
import type { Door } from '../door.js';
import type { Exposed } from '../exposures.js';

const READ_AT_ONCE = 50;
/** News of an exposure can be lost between replicas. */
const LOOK_AGAIN_MS = 30_000;

export function exposedAgents(door: Door): Agents {
  const listed = listedAgents(() => door.directory);

  /** Its attributes and advertisements are for the agents inside. */
  async function offerOf(exposed: Exposed, options: CallOptions): Promise<Offer> {
    const { name, agent, isSkillsOnly } = exposed;
    // A platform need have no directory.
    const entry = await listed
      .find(name, options)
      .catch(undefinedOn('UNIMPLEMENTED', 'FAILED_PRECONDITION'));
    const dialect = agent?.spec?.dialect ?? '';
    if (!entry) return { name, dialect, isSkillsOnly };
    const { displayName, type, vendor, version, summary, skills, online } = entry;
    return {
      name,
      dialect,
      isSkillsOnly,
      displayName,
      type,
      vendor,
      version,
      summary,
      skills,
      online,
    };
  }

  return {
    async *list(options) {
      let page: Exposed[] = [];
      do {
        page = await door.exposures.list(page.at(-1)?.name ?? '', READ_AT_ONCE);
        const present = page.filter(({ agent, hasLapsed }) => agent && !hasLapsed);
        yield* await Promise.all(present.map((exposed) => offerOf(exposed, options)));
      } while (page.length === READ_AT_ONCE);
    },

    async find(name, options) {
      const exposed = await door.exposures.find(name);
      return exposed?.agent && offerOf(exposed, options);
    },

    watch(look, signal) {
      listed.watch(look, signal);
      door.exposures.watch(look, signal);
      onAbort(signal, every(door.clock, LOOK_AGAIN_MS, look));
    },
  };
}

export function outsideCaller(door: Door, origin: Origin): Caller {
  return {
    tasks: door.tasks,
    actor: { agent: '', onBehalfOf: origin },
    async admit(receiver) {
      const exposed = await door.exposures.find(receiver);
      if (exposed?.agent) return exposed.isRaw ? [] : [SKILLS_ONLY];
      // The same for one that is not exposed, so that an outsider learns no names.
      throw new StatusError('NOT_FOUND', `there is no agent ${shown(receiver)}; try search_agents`);
    },
    mayFollow: async (receiver) => (await door.exposures.find(receiver)) !== undefined,
  };
}

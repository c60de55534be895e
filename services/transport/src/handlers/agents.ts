import { nameKey, type Agent, type TransportHandlers } from '@entente/contracts';
import type { Change } from '../commit/change.js';
import type { Core } from '../core.js';
import { drainAll, endInbox } from '../operations/end-inbox.js';
import { DEFAULT_AGENT_SPEC, registerAgent, updateAgent } from '../operations/register.js';
import { connectedReaders, waitingCount } from '../rules/inbox-state.js';
import type { AgentRoute } from '../rules/routes.js';
import { pageOf } from './paging.js';

type AgentHandlers = Pick<
  TransportHandlers,
  'registerAgent' | 'updateAgent' | 'unregisterAgent' | 'listAgents'
>;

const MAX_REASON_LENGTH = 1000;

export function agentHandlers({ committer }: Core): AgentHandlers {
  return {
    registerAgent: ({ name, spec }) =>
      committer.run(async (change) => {
        const [agent] = await describe(change, [
          registerAgent(change, name, spec ?? DEFAULT_AGENT_SPEC),
        ]);
        return { agent: agent! };
      }),

    updateAgent: ({ name, attributes }) =>
      committer.run((change) => {
        const agent = change.routes.requireAgent(name);
        updateAgent(change, agent, { ...agent.spec, attributes });
        return {};
      }),

    async unregisterAgent({ name, reason }) {
      const detail = reason.slice(0, MAX_REASON_LENGTH) || 'it was unregistered';
      const ended = await committer.run((change) =>
        endInbox(change, change.routes.requireInbox(name, ''), detail),
      );
      await drainAll(committer, ended);
      return { deadLetters: ended.waiting };
    },

    listAgents: (request) =>
      committer.run(async (change) => {
        const { routes } = change;
        const named =
          request.names.length > 0
            ? new Set(request.names.flatMap((name) => routes.agent(name) ?? []))
            : routes.agents.values();
        const matching = [...named].filter(
          ({ spec }) => !request.dialect || spec.dialect === request.dialect,
        );
        const { page, nextPageToken } = pageOf(
          matching,
          ({ name }) => nameKey(name),
          request,
          // A caller that names the agents expects them in one answer.
          ({ spec }) => (request.names.length > 0 ? 0 : Buffer.byteLength(JSON.stringify(spec))),
        );
        return { agents: await describe(change, page), nextPageToken };
      }),
  };
}

async function describe({ mailboxes }: Change, agents: readonly AgentRoute[]): Promise<Agent[]> {
  await mailboxes.load(agents.map(({ id }) => id));
  return agents.map(({ id, name, spec }) => {
    const state = mailboxes.get(id)!;
    return {
      id: String(id),
      name,
      spec,
      connected: connectedReaders(state).length > 0,
      waiting: waitingCount(state),
    };
  });
}

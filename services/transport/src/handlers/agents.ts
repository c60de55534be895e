import { nameKey, StatusError, type Agent, type TransportHandlers } from '@entente/contracts';
import type { Access } from '../access.js';
import { drainAll, endInbox } from '../agents/end-inbox.js';
import { inCommit, runFor } from '../agents/names.js';
import { DEFAULT_AGENT_SPEC, registerOrTakeUnread, updateAgent } from '../agents/register.js';
import { startHold } from '../delivery/readers.js';
import type { Commit } from '../log/commit.js';
import type { Committer } from '../log/committer.js';
import { connectedReaders, waitingCount } from '../log/inbox-state.js';
import type { AgentRoute } from '../log/route.js';
import type { Routes } from '../routing/routes.js';
import { keyOfName, namedOrAll, pageOf } from './paging.js';

const MAX_REASON_LENGTH = 1000;

type AgentHandlers = Pick<
  TransportHandlers,
  'registerAgent' | 'updateAgent' | 'unregisterAgent' | 'listAgents' | 'pauseDelivery'
>;

export function agentHandlers(committer: Committer<Routes>): AgentHandlers {
  return {
    registerAgent: inCommit(committer, async ({ name, spec }, commit, access) => {
      const wanted = spec ?? DEFAULT_AGENT_SPEC;
      const route = await registerOrTakeUnread(commit, access, name, wanted);
      // The gateway learns from the answer that a name is someone else's.
      if (!access.rights.speakForLegacyAgents) access.check(route, 'manage');
      return { agent: (await describe(commit, access, [route]))[0]! };
    }),

    updateAgent: inCommit(committer, ({ name, attributes }, commit, access) => {
      const agent = access.agent(commit.routes, name, 'manage');
      updateAgent(commit, agent, { ...agent.spec, attributes });
      return {};
    }),

    async unregisterAgent({ name, reason }, context) {
      const detail = reason.slice(0, MAX_REASON_LENGTH) || 'it was unregistered';
      const ended = await runFor(committer, context, (commit, access) => {
        const agent = commit.routes.requireAgent(name);
        // It is how a legacy agent is made to quit.
        if (!(access.rights.endLegacyAgents && agent.spec.dialect))
          access.check(agent, 'operate or manage');
        return endInbox(commit, commit.routes.inboxesById.get(agent.id)!, detail);
      });
      await drainAll(committer, ended);
      return { deadLetters: ended.waiting };
    },

    pauseDelivery: inCommit(committer, async ({ name, paused, agentId }, commit) => {
      const leftOver = !paused && !agentId && commit.routes.pauses.get(nameKey(name));
      if (leftOver) {
        commit.deleteRoute(leftOver);
        return {};
      }
      const agent = commit.routes.requireAgent(name);
      if (agentId && agentId !== String(agent.id))
        throw new StatusError('NOT_FOUND', 'the name has passed to another agent');
      await setPaused(commit, agent, paused);
      return {};
    }),

    listAgents: inCommit(committer, async (request, commit, access) => {
      const { routes } = commit;
      const named = namedOrAll(routes.agents, request, (name) => routes.agent(name));
      const { page, nextPageToken } = pageOf(
        ofDialect(named, request.dialect),
        keyOfName,
        request,
        // A caller that names the agents expects them in one answer.
        ({ spec }) => (request.names.length > 0 ? 0 : Buffer.byteLength(JSON.stringify(spec))),
      );
      const names = request.names.filter((name) => routes.pauses.has(nameKey(name)));
      const agents = await describe(commit, access, page);
      return { agents, nextPageToken, ...(names.length > 0 && { paused: { names } }) };
    }),
  };
}

function* ofDialect(agents: Iterable<AgentRoute>, dialect: string): Generator<AgentRoute> {
  for (const agent of agents) if (!dialect || agent.spec.dialect === dialect) yield agent;
}

async function describe(
  { mailboxes, routes }: Commit<Routes>,
  access: Access,
  agents: readonly AgentRoute[],
): Promise<Agent[]> {
  await mailboxes.load(agents.map(({ id }) => id));
  return agents.map((agent) => {
    const { id, name, spec } = agent;
    const state = mailboxes.get(id)!;
    const mayLook = access.allows(agent, 'operate or read');
    const isProtected = routes.protections.has(nameKey(name));
    // A legacy agent's attributes hold its own address, which is a way round its protection.
    const showsAttributes =
      mayLook && (!isProtected || !spec.dialect || access.rights.speakForLegacyAgents);
    return {
      id: String(id),
      name,
      spec: showsAttributes ? spec : { ...spec, attributes: {} },
      connected: connectedReaders(state).length > 0,
      waiting: mayLook || access.service ? waitingCount(state) : 0,
      paused: agent.isPaused ?? false,
      isProtected,
      inboxes: (mayLook || access.service ? routes.inboxes.values(id) : [])
        .filter((inbox) => inbox.id !== id && !inbox.spec.replyLabel)
        .map((inbox) => inbox.name)
        .sort(),
      ...(access.caller && access.service && { ownerId: agent.owner ?? '' }),
    };
  });
}

/** Replies to the agent's own questions still reach it, so that a handler at work can finish. */
export async function setPaused(
  commit: Commit<Routes>,
  agent: AgentRoute,
  paused: boolean,
): Promise<void> {
  if (Boolean(agent.isPaused) === paused) return;
  const { routes, mailboxes } = commit;
  const isPaused = paused || undefined;
  const ids = routes.inboxes
    .values(agent.id)
    .flatMap(({ id, spec }) => (spec.replyLabel ? [] : id));
  await mailboxes.load(ids);
  commit.setRoute({ ...agent, isPaused });
  for (const id of ids) mailboxes.edit(id).isPaused = isPaused;
  startHold(commit, agent.id);
}
